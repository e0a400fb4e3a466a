package connection_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
)

// repliesTo sends commands, which semicolons separate, and returns all that they cause.
func repliesTo(t *testing.T, addr, protocol, pipeline string) (replies []string) {
	c := testenv.Dial(t, addr)
	defer c.Close()
	c.Do("hello", protocol)
	for command := range strings.SplitSeq(pipeline+"; reset; echo end", ";") {
		c.Send(strings.Fields(command)...)
	}
	for !slices.Contains(replies, `"end"`) {
		replies = append(replies, c.Receive().String())
	}
	return replies
}

func TestClientReplyDropsWhatRedisDrops(t *testing.T) {
	redis, ours := testenv.StartRedis(t).Addr, testenv.Serve(t, standard.Router()).RedisAddr
	for _, commands := range []string{
		"echo 1", "nothing", "get", "client reply bad", "client reply on", "client reply skip", "client reply off", "reset",
		"subscribe a", "subscribe a b; ping; unsubscribe a b", "psubscribe a b", "ssubscribe a; sunsubscribe", "unsubscribe",
		"multi; echo 1; exec", "multi; subscribe a b; exec", "blpop none 0.001",
	} {
		for _, mode := range []string{"off", "skip"} {
			for _, protocol := range []string{"2", "3"} {
				pipeline := "client reply " + mode + "; " + commands + "; ping"
				want, got := repliesTo(t, redis, protocol, pipeline), repliesTo(t, ours, protocol, pipeline)
				if !slices.Equal(got, want) {
					t.Errorf("RESP%s, %s:\n got %s\nwant %s", protocol, pipeline, got, want)
				}
			}
		}
	}
}
