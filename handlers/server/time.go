package server

import (
	"strconv"

	"github.com/respmux/respmux/router"
)

// TimePlugin returns TIME alone. It may be installed beside [Plugin], which has the
// command too.
func TimePlugin() router.Plugin { return router.PluginFunc(installTime) }

func installTime(r *router.Router) {
	r.Handle("time", now, router.Flags(router.Fast|router.WhileLoading), router.Yields(), router.Summary("Return the server's Unix time."))
}

func now(c *router.Context) error {
	t := c.Host().ReadClock() // not the cached time: scripts make unique names from the microseconds
	c.Reply().Strings(strconv.FormatInt(t.Unix(), 10), strconv.Itoa(t.Nanosecond()/1000))
	return nil
}
