package handlers_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/group"
	"github.com/respmux/respmux/handlers/keys"
	"github.com/respmux/respmux/handlers/list"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/handlers/server"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func routerWith(plugins ...router.Plugin) *router.Router {
	r := router.New()
	r.Install(plugins...)
	return r
}

func routesNamed(r *router.Router, name string) []*router.Route {
	return slices.DeleteFunc(r.Routes(), func(route *router.Route) bool { return route.Name() != name })
}

func TestAPluginAloneKeepsItsReleasedCommands(t *testing.T) {
	alone := map[string]*router.Router{
		"group": routerWith(group.Plugin()), "keys": routerWith(keys.Plugin()),
		"list": routerWith(list.Plugin()), "server": routerWith(server.Plugin()),
	}
	released, err := os.ReadFile("testdata/released-routes.txt")
	if err != nil || len(released) == 0 {
		t.Fatal("no released routes:", err)
	}
	for line := range strings.Lines(string(released)) {
		plugin, pattern, _ := strings.Cut(strings.TrimSpace(line), ": ")
		// A pattern may have gained options at its end.
		serves := func(route *router.Route) bool { return strings.HasPrefix(route.Pattern()+" [", pattern+" [") }
		if !slices.ContainsFunc(alone[plugin].Routes(), serves) {
			t.Errorf("%s has lost %q", plugin, pattern)
		}
	}
}

func TestAMovedCommandGivesWayToAProgramsOwn(t *testing.T) {
	for name, home := range map[string]func() router.Plugin{"sort": keys.Plugin, "clear": keys.Plugin, "time": server.Plugin} {
		own := router.PluginFunc(func(r *router.Router) { r.Handle(name+" [*words]", (*router.Context).ReplyOK) })
		if routes := routesNamed(routerWith(home()), name); len(routes) != 1 {
			t.Errorf("%s has %d routes in its own plugin", name, len(routes))
		}
		for _, r := range []*router.Router{routerWith(own, home()), routerWith(home(), own)} {
			if routes := routesNamed(r, name); len(routes) != 1 || routes[0].Pattern() != name+" [*words]" {
				t.Errorf("the program's own %s is not the only one", name)
			}
		}
	}
}

// describe lists a server's routes, and the fields of INFO that several plugins set.
func describe(t *testing.T, plugins []router.Plugin) []string {
	r := routerWith(plugins...)
	var lines []string
	for _, route := range r.Routes() {
		lines = append(lines, fmt.Sprint(route.Plugin(), " ", route.Pattern(), route.Categories()))
	}
	info := routertest.New(t, r).Connect(router.RedisDialect).Do("info", "persistence", "replication").Text
	for line := range strings.Lines(info) {
		if !strings.Contains(line, "replid") { // which is random
			lines = append(lines, line)
		}
	}
	slices.Sort(lines)
	return lines
}

func TestTheOrderOfInstallationDoesNotMatter(t *testing.T) {
	all := func() []router.Plugin {
		// This reports what replication does while it loads a full copy.
		busy := router.PluginFunc(func(r *router.Router) {
			r.AddInfo("persistence", func(_ *router.Context, in *router.Info) { in.Set("loading", true) })
		})
		return append(handlers.Standard(), persist.Plugin(persist.Options{}), replication.Plugin(replication.Options{}), busy)
	}
	want := describe(t, all())
	random := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		plugins := all()
		random.Shuffle(len(plugins), func(i, j int) { plugins[i], plugins[j] = plugins[j], plugins[i] })
		if got := describe(t, plugins); !slices.Equal(got, want) {
			t.Fatalf("got\n%q\nwant\n%q", got, want)
		}
	}
}
