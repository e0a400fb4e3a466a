package router_test

import (
	"testing"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTheLabelTypeIsTheKind(t *testing.T) {
	r := router.New()
	r.Handle("label :kind", func(c *router.Context) error {
		c.Conn().SetLabel("type", c.String("kind"))
		return c.ReplyBulk([]byte(c.Conn().Kind()))
	})
	r.Handle("watch", func(c *router.Context) error {
		c.Conn().SetKind(router.MonitorConn)
		return c.ReplyBulk([]byte(c.Conn().Label("type")))
	})
	client := routertest.New(t, r).Connect(router.RedisDialect)
	client.Expect("label pubsub", `"pubsub"`)
	client.Expect("label mine", `"mine"`)
	client.Expect("watch", `"monitor"`)
}

func TestAProgramsOwnRouteForARedisCommandHasItsFlag(t *testing.T) {
	for pattern, flag := range map[string]router.Flag{
		"SORT_RO :key": router.IndirectKeys, "exec": router.RunsTransaction,
		"publish :channel :message": router.Publishes, "auth :password": router.LogsIn,
	} {
		r := router.New()
		r.Handle(pattern, (*router.Context).ReplyOK)
		if !r.Routes()[0].Is(flag) {
			t.Errorf("%q lacks its flag", pattern)
		}
	}
}
