package respmux_test

import (
	"strings"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/transport"
)

func TestWhatACommandRemovesArrivesPastTheOutputLimit(t *testing.T) {
	srv := testenv.Serve(t, standardRouter(script.Plugin(script.Options{})), respmux.Limits(transport.Limits{ClientOutput: 64 << 10}))
	c, value := testenv.Dial(t, srv.RedisAddr), strings.Repeat("v", 1<<20)
	for fill, takes := range map[string][]string{
		"rpush k":  {"lpop k", "rpop k 2", "blpop k 0", "brpop k 0", "lmpop 1 k left", "blmpop 0 1 k left", "lmove k other left left"},
		"sadd k":   {"spop k", "spop k 2"},
		"zadd k 1": {"zpopmin k", "zpopmax k 2", "bzpopmin k 0", "bzpopmax k 0", "zmpop 1 k min", "bzmpop 0 1 k min"},
		"set k":    {"getdel k", "getset k new", "set k new get"},
	} {
		for _, take := range takes {
			c.Expect("flushdb", "OK")
			c.Do(append(strings.Fields(fill), value)...)
			got := c.Do(strings.Fields(take)...).String()
			if !strings.Contains(got, value) {
				t.Errorf("%s: %.100s", take, got)
			}
		}
	}

	c.Expect("flushdb", "OK")
	c.Do("rpush", "k", value, value)
	if got := c.Do("eval", "return redis.call('lpop', 'k')", "0").Text; got != value {
		t.Errorf("a script got %.100s", got)
	}
	for _, line := range []string{"multi", "lrange k 0 -1", "del k"} {
		c.Do(strings.Fields(line)...)
	}
	if got := c.Do("exec").String(); !strings.Contains(got, value) {
		t.Errorf("a transaction got %.100s", got)
	}

	c.Send("blpop", "k", "0")
	other := testenv.Dial(t, srv.RedisAddr)
	testenv.Await(t, "the wait", func() bool { return strings.Contains(other.Do("client", "list").Text, "flags=b") })
	other.Do("rpush", "k", value, value)
	got := c.Receive().String()
	if !strings.Contains(got, value) {
		t.Errorf("a client that waited got %.100s", got)
	}
	c.Expect("lindex k 0", "(error) ERR the reply is longer than the output limit of 65536 bytes")
}
