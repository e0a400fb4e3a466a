package clients

import (
	"testing"

	"github.com/respmux/respmux/handlers"
	scripting "github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func TestLibrariesThatUseScripts(t *testing.T) {
	for _, library := range []string{"redlock", "rate-limiter-flexible", "bullmq"} {
		t.Run(library, func(t *testing.T) {
			check, r := node(t, library+".mjs"), router.New()
			r.Install(append(handlers.Standard(), scripting.Plugin(scripting.Options{}))...)
			t.Run("respmux", func(t *testing.T) { check(t, testenv.Serve(t, r).RedisAddr) })
			t.Run("redis", func(t *testing.T) { check(t, testenv.StartRedis(t).Addr) })
		})
	}
}
