package server

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

func (p *plugin) installConfig(r *router.Router) {
	r.Handle("get *patterns", configGet, router.Summary("Show the settings whose names match."))
	r.Handle("set (:name :value)...", configSet, router.Flags(router.Secret), router.Summary("Change settings, all or none."))
	r.Handle("resetstat", p.resetStats, router.Summary("Zero the counters that INFO shows."))

	r.AddSetting(router.Setting{
		Name: "maxmemory",
		Get:  func(h *router.Host) string { return strconv.FormatInt(h.Groups().Pool().MaxBytes(), 10) },
		Set: func(h *router.Host, value string) error {
			n, err := router.ParseSize([]byte(value))
			if err != nil {
				return err
			}
			return h.Groups().Pool().SetMaxBytes(n)
		},
	})
	r.AddSetting(router.Setting{
		Name: "maxmemory-policy",
		Get:  func(h *router.Host) string { return h.Groups().Default().Settings().Policy },
		Set:  func(h *router.Host, value string) error { return h.Groups().Default().SetPolicy(value) },
	})
	r.AddSetting(router.Setting{Name: "databases", Get: func(h *router.Host) string {
		all := h.Groups().All()
		return strconv.Itoa(max(16, all[len(all)-1].Index()+1))
	}})
}

func configGet(c *router.Context) error {
	var patterns []string
	for _, pattern := range c.List("patterns") {
		patterns = append(patterns, strings.ToLower(string(pattern)))
	}
	settings := slices.DeleteFunc(c.Host().Settings(), func(s router.Setting) bool {
		return !slices.ContainsFunc(patterns, func(pattern string) bool { return glob.Match(pattern, s.Name) })
	})
	w := c.Reply()
	w.Map(len(settings))
	for _, s := range settings {
		w.String(s.Name)
		w.String(s.Get(c.Host()))
	}
	return nil
}

func configSet(c *router.Context) error {
	h, all := c.Host(), c.Host().Settings()
	failed := func(name, why string) error {
		return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %s", name, why)
	}
	var chosen []router.Setting
	for _, name := range c.List("name") {
		named := func(s router.Setting) bool { return strings.EqualFold(s.Name, string(name)) }
		switch i := slices.IndexFunc(all, named); {
		case i < 0:
			return fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%.128s'", name)
		case all[i].Set == nil:
			return failed(all[i].Name, "can't set immutable config")
		case slices.ContainsFunc(chosen, named):
			return failed(all[i].Name, "duplicate parameter")
		default:
			chosen = append(chosen, all[i])
		}
	}

	var before []string
	for i, value := range c.List("value") {
		old := chosen[i].Get(h)
		if err := chosen[i].Set(h, string(value)); err != nil {
			why := err.Error()
			for j, old := range slices.Backward(before) {
				if err := chosen[j].Set(h, old); err != nil {
					why += fmt.Sprintf("; and '%s' could not be changed back: %v", chosen[j].Name, err)
				}
			}
			return failed(chosen[i].Name, why)
		}
		before = append(before, old)
	}
	return c.ReplyOK()
}

func (p *plugin) resetStats(c *router.Context) error {
	p.connections, p.peakMemory = 0, 0
	c.Host().ResetStats()
	for _, g := range c.Groups() {
		g.Cache().ResetStats()
	}
	return c.ReplyOK()
}
