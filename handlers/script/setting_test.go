package script_test

import (
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestAFailedConfigSetDropsNoScript(t *testing.T) {
	r := standard.Router()
	r.Install(script.Plugin(script.Options{}))
	c := routertest.New(t, r).Connect(router.RedisDialect)
	for _, letter := range []string{"a", "b", "c"} {
		c.Do("eval", "return #'"+strings.Repeat(letter, 50<<10)+"'", "0")
	}
	c.Expect("config set script-cache-size 64kb maxmemory bad", "(error) ERR CONFIG SET failed ...")
	c.Expect("info memory", `"...number_of_cached_scripts:3...`)
}
