package tenants

import (
	"strconv"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
)

func TestClientsThatAreUnblockedAndClosedAllGetTheError(t *testing.T) {
	t.Parallel()
	const clients = 10
	r := newRouter()
	r.Handle("dismiss", func(c *router.Context) error {
		for _, conn := range c.Host().Conns() {
			if conn.Unblock(router.Errorf("UNBLOCKED", "go away")) {
				conn.Close()
			}
		}
		return c.ReplyOK()
	})
	admin := topology.Connect(t, testenv.Serve(t, r, private.Of[respmux.Server]().ParkAlways()).RedisAddr)
	var blocked []*topology.Node
	for range clients {
		c := topology.Connect(t, admin.Addr)
		c.Send("blpop", "k", "0")
		blocked = append(blocked, c)
	}
	admin.AwaitInfo("blocked_clients", strconv.Itoa(clients))
	admin.Run("dismiss")
	for _, c := range blocked {
		expectError(t, c.Receive(), "UNBLOCKED go away")
	}
}
