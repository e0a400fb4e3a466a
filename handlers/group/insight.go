package group

import (
	"fmt"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

func installInsight(r *router.Router) {
	namesKeys := router.DeniedBy("keys", "scan", "@read")
	r.Handle("hotkeys :name", named(listKeys((*cache.Cache).HotKeys)), namesKeys,
		router.Summary("List a group's most used keys, each with about how many recent uses it has had."))
	r.Handle("bigkeys :name", named(listKeys((*cache.Cache).BigKeys)), namesKeys,
		router.Summary("List a group's largest keys, each with its bytes."))
	r.Handle("hitrates :name", named(hitRates), router.Summary("Estimate a group's hit rate at half, once, twice and four times its budget."))
	r.Handle("incidents :name", named(incidents), router.Summary("List who has held a group or been refused in it, and for how long."))
}

func named(show func(*router.Context, *groups.Group)) router.Handler {
	return func(c *router.Context) error {
		g, err := c.FindGroup(c.String("name"))
		if err == nil {
			show(c, g)
		}
		return err
	}
}

func listKeys(find func(*cache.Cache) []cache.NotableKey) func(*router.Context, *groups.Group) {
	return func(c *router.Context, g *groups.Group) {
		keys := slices.DeleteFunc(find(g.Cache()), func(k cache.NotableKey) bool { return c.Conn().CheckKey(k.Key, false) != nil })
		w := c.Reply()
		w.Map(len(keys))
		for _, k := range keys {
			w.Bulk(k.Key)
			w.Int(k.Value)
		}
	}
}

func hitRates(c *router.Context, g *groups.Group) {
	w, estimates := c.Reply(), g.Cache().HitRates()
	w.Map(len(estimates))
	for _, e := range estimates {
		w.String(fmt.Sprint(e.Scale, "x"))
		w.String(fmt.Sprintf("%.3f", e.HitRate))
	}
}

func incidents(c *router.Context, g *groups.Group) {
	w, all := c.Reply(), c.Host().GroupIncidents(g)
	w.Array(len(all))
	for _, in := range all {
		numbers := []counter{{"client", in.Client}, {"count", in.Count}, {"total_ms", in.Total.Milliseconds()},
			{"longest_ms", in.Longest.Milliseconds()}, {"age_ms", c.Now().Sub(in.Last).Milliseconds()}}
		w.Map(3 + len(numbers))
		for _, text := range []string{"kind", in.Kind, "user", in.User, "command", in.Command} {
			w.String(text)
		}
		for _, n := range numbers {
			w.String(n.name)
			w.Int(n.value)
		}
	}
}
