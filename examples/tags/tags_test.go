package tags

import (
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTheIndexFollowsThePages(t *testing.T) {
	for line, keysLeft := range map[string]string{
		"tag invalidate a": "3", "tag invalidate b": "0", "del page:1": "3", "pexpire page:1 5": "3",
		"set page:1 untagged": "4", "rename page:1 other": "4", "tag set page:1 new c": "6", "pexpire tag:a 5": "3", "pexpire tags:page:1 5": "3",
	} {
		r := standard.Router()
		r.Install(Plugin())
		s := routertest.New(t, r, routertest.Strict())
		c := s.Connect(router.RedisDialect)
		c.Expect("tag set page:1 one a b", "OK")
		c.Expect("tag set page:2 two b", "OK")
		c.Do(testenv.Split(t, line)...)
		s.Advance(time.Second)
		if got := c.Do("dbsize").String(); got != keysLeft {
			t.Errorf("after %s there are %s keys, want %s: %v", line, got, keysLeft, c.Do("keys", "*"))
		}
	}
}
