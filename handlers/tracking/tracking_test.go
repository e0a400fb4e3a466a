package tracking_test

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTranscripts(t *testing.T) { standard.Transcripts(t) }

// pushes runs commands, which are separated by ";", and returns the invalidated keys that arrive.
func pushes(t *testing.T, c *routertest.Client, lines string) (keys []string) {
	for line := range strings.SplitSeq(lines, ";") {
		if line != "" {
			c.Send(testenv.Split(t, line)...)
		}
	}
	for reply, ok := c.Receive(); ok; reply, ok = c.Receive() {
		if err := reply.Err(); err != nil {
			t.Fatalf("%s: %v", lines, err)
		}
		if reply.Kind == router.KindPush {
			keys = append(keys, reply.Elems[len(reply.Elems)-1].String())
		}
	}
	return keys
}

func TestWhatIsInvalidated(t *testing.T) {
	const k = `["k"]`
	for _, c := range []struct{ name, reader, writer, want string }{
		{"a write, once", "client tracking on;get k", "set k 1;set k 2", k},
		{"no other key", "client tracking on;get k", "set j 1", ""},
		{"no other group", "client tracking on;get k", "select 1;set k 1;flushdb", ""},
		{"a flush", "client tracking on;get k", "flushall", "(nil)"},
		{"a swap", "client tracking on;get k", "swapdb 0 1", "(nil)"},
		{"expiry", "set k v px 10;client tracking on noloop;get k", "", k},
		{"a field's expiry", "hset k f v g w;hpexpire k 10 fields 1 f;client tracking on;hget k f", "", k},
		{"eviction", "set k v;client tracking on;get k", "group set default maxkeys 1;set j v", k},
		{"a rename", "set j v;client tracking on;get k", "rename j k", k},
		{"its own write", "client tracking on;get k;set k 1", "", k},
		{"not with NOLOOP", "client tracking on noloop;get k;set k 1", "", ""},
		{"not what it only wrote", "client tracking on;set k 1", "set k 2", ""},
		{"a custom route", "client tracking on;peek k", "set k 1", k},
		{"a script's read", `client tracking on;eval "return redis.call('get', 'k')" 0`, "set k 1", k},
		{"OPTIN", "client tracking on optin;get j;client caching yes;multi;pttl k;get k;exec;get i", "mset i 1 j 1 k 1", k},
		{"OPTOUT", "client tracking on optout;client caching no;get j;get k", "mset j 1 k 1", k},
		{"BCAST", "client tracking on bcast prefix k prefix m:", "set j 1;set k 1;set l 1;set m 1", k},
		{"BCAST within its rights", "acl setuser u on nopass ~k +@all;auth u x;client tracking on bcast", "set j 1;set k 1;select 1;set k 1", k},
		{"BCAST after another login", "group add g;acl setuser u on nopass home:g ~* +@all;auth u x;client tracking on bcast;auth default x", "set k 1", k},
		{"not once it is off", "client tracking on;get k;client tracking off;client tracking on", "set k 1", ""},
		{"a key that gives way", "config set tracking-table-max-keys 1;client tracking on;get k;get j", "", k},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := standard.Router()
			r.Install(script.Plugin(script.Options{}))
			r.Handle("peek :group :key<key>", func(c *router.Context) error { return c.ReplyFlag(c.Cache().Exists(c.Bytes("key"))) })
			s := routertest.New(t, r)
			reader := s.Connect(router.RedisDialect)
			got := pushes(t, reader, "hello 3;"+c.reader)
			pushes(t, s.Connect(router.RedisDialect), c.writer)
			s.Advance(time.Second)
			if all := strings.Join(append(got, pushes(t, reader, "")...), " "); all != c.want {
				t.Errorf("got %s, want %s", all, c.want)
			}
		})
	}
}

func TestADeferredReadIsInvalidatedAtOnce(t *testing.T) {
	r := standard.Router()
	r.Handle("slow :group :key<key>", func(c *router.Context) error {
		exists := c.Cache().Exists(c.Bytes("key"))
		return c.Defer(func(context.Context) router.Handler {
			return func(c *router.Context) error { return c.ReplyFlag(exists) }
		})
	})
	reader := routertest.New(t, r).Connect(router.RedisDialect)
	if got := pushes(t, reader, "hello 3;client tracking on;slow k"); len(got) != 1 {
		t.Errorf("got %v", got)
	}
}

func TestRedirect(t *testing.T) {
	s := routertest.New(t, standard.Router())
	listener, reader, stranger := s.Connect(router.RedisDialect), s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)
	id := strconv.FormatInt(listener.Do("client", "id").Int, 10)
	listener.Do("subscribe", "__redis__:invalidate")
	pushes(t, reader, "hello 3;client tracking on redirect "+id+";get k;get j;set k 1")
	if got, _ := listener.Receive(); got.String() != `["message" "__redis__:invalidate" ["k"]]` {
		t.Errorf("the listener got %s", got)
	}
	pushes(t, stranger, "acl setuser u on nopass home:default ~* +@all;auth u x")
	stranger.Expect("client tracking on redirect "+id, "(error) ERR The client ID you want redirect to does not exist")
	listener.Close()
	if got := pushes(t, reader, "set j 1"); len(got) != 1 || got[0] != id {
		t.Errorf("after its listener left, the reader got %v", got)
	}
}

func TestTrackedKeysAreChargedAndGivenBack(t *testing.T) {
	s := routertest.New(t, standard.Router())
	reader, g := s.Connect(router.RedisDialect), s.Host().Groups().Default()
	for _, end := range []string{"set k 1", "flushdb", "client tracking off", "reset"} {
		pushes(t, reader, "client tracking on;get k")
		held := s.Host().GroupUsage(g).ClientBytes
		pushes(t, reader, end)
		if left := s.Host().GroupUsage(g).ClientBytes; held == 0 || left != 0 {
			t.Errorf("it held %d bytes, and %d after %s", held, left, end)
		}
	}
}
