package tenants

import (
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// crowdedRig has 200 more of each of groups, users and clients. Each group has a key.
func crowdedRig(t *testing.T) (s rig, clients []*routertest.Client) {
	s = newRig(t, newRouter())
	for i := range 200 {
		s.Expect(fmt.Sprint("group add g", i), "OK")
		s.Expect(fmt.Sprint("set g", i, " k v"), "OK")
		s.Expect(fmt.Sprint("acl setuser u", i), "OK")
		clients = append(clients, s.Connect(router.RedisDialect))
		clients[i].Expect(fmt.Sprint("client setname c", i), "OK")
	}
	return s, clients
}

func TestAListingLetsOthersGoOnAndSurvivesTheirChanges(t *testing.T) {
	for _, tc := range []struct{ line, has, lacks string }{
		{"info groups", "name=g198", "name=g199"},
		{"info keyspace", "db216:keys=1", "db217:"},
		{"info stats", "keyspace_hits:0", "groups"},
		{"info clients", "connected_clients:20", "groups"},
		{"memory stats", "dataset.db216.bytes", "dataset.db217.bytes"},
		{"client list", "name=c198 ", "name=c199 "},
		{"acl list", "user u198 ", "user late "},
	} {
		t.Run(tc.line, func(t *testing.T) {
			s, clients := crowdedRig(t)
			lister, shop := s.Connect(router.RedisDialect), s.login("shop")
			s.park(lister, tc.line)
			for _, step := range []struct {
				by   *routertest.Client
				line string
			}{{shop, "set k v"}, {s.Client, "group drop g199"}, {s.Client, "acl setuser late"}} {
				s.expectServed(step.by, step.line, "OK")
			}
			clients[199].Close()
			s.expectSilence(lister)
			s.setStepwise(false)
			reply, _ := lister.Receive()
			if text := reply.String(); !strings.Contains(text, tc.has) || strings.Contains(text, tc.lacks) {
				t.Errorf("want %q and no %q in ...%s", tc.has, tc.lacks, text[max(len(text)-600, 0):])
			}
			if held := s.Host().Conn(lister.Do("client", "id").Int).Stats().Held; held != 0 {
				t.Errorf("the client is still charged for %d bytes", held)
			}
		})
	}
}

func TestALongINFOCountsTowardItsClientsQuota(t *testing.T) {
	s := newRig(t, newRouter(router.PluginFunc(func(r *router.Router) {
		r.AddInfo("long", func(_ *router.Context, in *router.Info) {
			for i := range 30 {
				in.Set(fmt.Sprint("field", i), strings.Repeat("x", 100<<10))
				in.Yield()
			}
		})
	})))
	shop := s.login("shop")
	shop.Expect("info long", `"# Long...`)
	s.Expect("group set shop maxclientbytes 2mb", "OK")
	shop.Expect("info long", "(error) OOM ...")
	shop.Expect("info memory", `"# Memory...`)
}

func TestATenantWhoseGroupIsDroppedIsNotToldOfTheServer(t *testing.T) {
	s := newRig(t, newRouter())
	shop := s.login("shop")
	s.Expect("group drop shop", "OK")
	shop.Expect("info", "(error) ERR no such group: 'shop'")
	shop.Expect("memory stats", "(error) ERR no such group: 'shop'")
	s.Expect("group add shop isolated yes maxbytes 1mb", "OK")
	shop.Expect("info memory", `"...maxmemory:1048576...`)
}

func TestAClientsNamesCountTowardItsQuota(t *testing.T) {
	s := newRig(t, newRouter())
	shop, long := s.login("shop"), strings.Repeat("n", 1000)
	conn := s.Host().Conn(shop.Do("client", "id").Int)
	for _, step := range []struct {
		line string
		held int
	}{
		{"client setname " + long, 1000}, {"client setinfo lib-name " + long, 2000}, {"client setinfo lib-ver 1.0", 2003},
		{"hello 2 setname short", 1008}, {"client setname " + long + long, 1008}, {"reset", 1003},
	} {
		shop.Do(strings.Fields(step.line)...)
		if held := conn.Stats().Held; held != step.held {
			t.Errorf("after %.30s the client is charged for %d bytes, want %d", step.line, held, step.held)
		}
	}
}
