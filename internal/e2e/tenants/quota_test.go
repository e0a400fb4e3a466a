package tenants

import (
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/transport"
)

const clientMemory = 16 << 20

// serveTenants returns an administrator's connection to a server with the tenants shop and blog.
func serveTenants(t *testing.T, isolated string) *topology.Node {
	admin := topology.Connect(t, testenv.Serve(t, newRouter(), respmux.Limits(transport.Limits{Total: clientMemory})).RedisAddr)
	for _, name := range []string{"shop", "blog"} {
		admin.Run(recipe(name)...)
		admin.Run("group set " + name + " isolated " + isolated)
	}
	return admin
}

// hoards are the ways for one connection to have the server hold about a megabyte.
func hoards() map[string][][]string {
	value := strings.Repeat("x", 1<<20)
	return map[string][][]string{
		"transactions":   {{"multi"}, {"set", "k", value}},
		"watches":        {append([]string{"watch"}, numbered(1000, value[:1000]+"#")...)},
		"waited-on keys": {append(append([]string{"blpop"}, numbered(5000, "key#")...), "0")},
		"channels":       {{"subscribe", value}},
		"patterns":       {{"psubscribe", value}},
	}
}

func TestAHoardingTenantGivesWay(t *testing.T) {
	t.Parallel()
	for name, hoard := range hoards() {
		for isolated, share := range map[string]int64{"yes": clientMemory / 2, "no": clientMemory} {
			t.Run(name+", isolated "+isolated, func(t *testing.T) {
				admin := serveTenants(t, isolated)
				held := func() int64 { return groupInfo(t, admin.Do("group", "info", "shop"), "client_bytes") }
				var hoarders []*topology.Node
				for i := range 40 {
					c := login(t, admin.Addr, "shop")
					hoarders = append(hoarders, c)
					_ = c.Write(hoard...) // it may be cut at any moment
					if name != "waited-on keys" {
						for range hoard {
							_, _ = c.Read()
						}
					}
					if i == 0 {
						testenv.Await(t, "the group to be charged", func() bool { return held() > 1<<19 })
					}
				}
				testenv.Await(t, "the group to be at its share", func() bool {
					bytes := held()
					return share/4 < bytes && bytes <= share
				})

				neighbour := login(t, admin.Addr, "blog")
				neighbour.Run("multi")
				for range 3 {
					if reply := neighbour.Do("set", "k", strings.Repeat("x", 1<<19)); reply.Err() != nil {
						t.Fatalf("the neighbour got %s", reply)
					}
				}
				neighbour.Expect("exec", "[OK OK OK]")

				for _, c := range hoarders {
					c.Close()
				}
				testenv.Await(t, "the memory to be given back", func() bool {
					all, _ := strconv.Atoi(admin.Info()["mem_clients_normal"])
					return held() == 0 && all < 1<<16
				})
			})
		}
	}
}

func TestAClientIsRefusedWhatPassesItsGroupsLimit(t *testing.T) {
	admin := serveTenants(t, "yes")
	admin.Run("group set shop maxclientbytes 4mb")
	shop, value := login(t, admin.Addr, "shop"), strings.Repeat("x", 100<<10)
	shop.Run("multi")
	var err error
	for queued := 0; err == nil && queued < 100; queued++ {
		err = shop.Do("set", "k", value).Err()
	}
	if err == nil || !strings.Contains(err.Error(), "maxclientbytes") {
		t.Fatalf("10 MB of commands gave %v", err)
	}
	shop.Expect("exec", "(error) EXECABORT Transaction discarded because of previous errors.")
	shop.Expect("exists k", "0")
	if got := groupInfo(t, admin.Do("group", "info", "shop"), "refusals"); got != 1 {
		t.Errorf("GROUP INFO counts %d refusals", got)
	}
}

func TestATenantThatLeaksConnectionsKeepsNobodyOut(t *testing.T) {
	for _, c := range []struct {
		settings string
		admitted int
	}{{"isolated yes", 10}, {"maxclients 4", 4}, {"isolated no", 19}} {
		t.Run(c.settings, func(t *testing.T) {
			admin := serveTenants(t, "no")
			admin.Run("config set maxclients 20", "group set shop "+c.settings)
			admitted := 0
			for range 25 {
				leaked := topology.Connect(t, admin.Addr)
				_ = leaked.Write([]string{"auth", "shop", "secret"}, []string{"incr", "n"})
				_, _ = leaked.Read()
				if reply, err := leaked.Read(); err == nil && reply.Err() == nil {
					admitted++
				}
			}
			if admitted != c.admitted {
				t.Errorf("%d connections were admitted, want %d", admitted, c.admitted)
			}
			for range 5 {
				login(t, admin.Addr, "blog").Run("incr n")
			}
		})
	}
}
