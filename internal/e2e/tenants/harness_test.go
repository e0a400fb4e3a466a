package tenants

import (
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func newRouter(more ...router.Plugin) *router.Router {
	r := standard.Router()
	r.Install(script.Plugin(script.Options{}))
	r.Install(more...)
	return r
}

// recipe returns the documented commands that make a tenant.
func recipe(name string) []string {
	return []string{
		"group add " + name + " isolated yes",
		"acl setuser " + name + " on >secret home:" + name + " ~* &* +@all -@admin",
	}
}

// A rig is a server without sockets, whose parked commands the test moves along. It has the
// tenants shop and blog. Its own client is an administrator, in the group dialect.
type rig struct {
	*routertest.Server
	t *testing.T
}

func newRig(t *testing.T, r *router.Router) rig {
	s := rig{routertest.New(t, r), t}
	for _, line := range append(recipe("shop"), recipe("blog")...) {
		s.Expect(line, "OK")
	}
	return s
}

func (s rig) login(name string) *routertest.Client {
	c := s.Connect(router.RedisDialect)
	c.Expect("auth "+name+" secret", "OK")
	return c
}

func (s rig) send(c *routertest.Client, line string) { c.Send(testenv.Split(s.t, line)...) }

// step runs a parked command to its next safe point, and reports whether there was one.
func (s rig) step() bool { return private.Of[routertest.Server]().Step(s.Server) }

func (s rig) setStepwise(on bool) { private.Of[routertest.Server]().Stepwise(s.Server, on) }

// park begins a command, and leaves it parked some way in.
func (s rig) park(c *routertest.Client, line string) {
	s.t.Helper()
	s.setStepwise(true)
	s.send(c, line)
	for range 50 {
		s.step()
	}
	s.expectSilence(c)
}

// expectServed checks that a command is answered in a few steps, while others may stay parked.
func (s rig) expectServed(c *routertest.Client, line, want string) {
	s.t.Helper()
	s.send(c, line)
	for range 100 {
		if reply, ok := c.Receive(); ok {
			s.compare(reply, want)
			return
		}
		s.step()
	}
	s.t.Fatalf("%s was kept waiting", line)
}

func (s rig) expectSilence(c *routertest.Client) {
	s.t.Helper()
	if reply, ok := c.Receive(); ok {
		s.t.Fatalf("got %.200s, want nothing yet", reply)
	}
}

// expectNext lets all commands end, and checks how the client's next reply begins.
func (s rig) expectNext(c *routertest.Client, want string) {
	s.t.Helper()
	s.setStepwise(false)
	reply, ok := c.Receive()
	if !ok {
		s.t.Fatalf("got nothing, want %s", want)
	}
	s.compare(reply, want)
}

func (s rig) compare(reply router.Reply, want string) {
	s.t.Helper()
	prefix, open := strings.CutSuffix(want, "...")
	if got := reply.String(); got != want && (!open || !strings.HasPrefix(got, prefix)) {
		s.t.Errorf("got %.200s, want %s", got, want)
	}
}

// numbered returns a word for each number from 1 to n, with that number in place of each "#".
func numbered(n int, pattern string) (words []string) {
	for i := range n {
		words = append(words, strings.Fields(strings.ReplaceAll(pattern, "#", strconv.Itoa(i+1)))...)
	}
	return words
}

// groupInfo returns one number from the reply to GROUP INFO.
func groupInfo(t *testing.T, reply router.Reply, name string) int64 {
	t.Helper()
	for i := 0; i+1 < len(reply.Elems); i += 2 {
		if reply.Elems[i].Text == name {
			return reply.Elems[i+1].Int
		}
	}
	t.Fatalf("no %s in %s", name, reply)
	return 0
}

func login(t *testing.T, addr, name string) *topology.Node {
	t.Helper()
	n := topology.Connect(t, addr)
	n.Run("auth " + name + " secret")
	return n
}
