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
		// Setting a policy discards what the old one has learned, and ends following a primary's.
		Check: checkPolicy,
	})
	r.AddSetting(router.Setting{Name: "databases", Get: func(h *router.Host) string {
		all := h.Groups().All()
		return strconv.Itoa(max(16, all[len(all)-1].Index()+1))
	}})
}

func checkPolicy(h *router.Host, name string) error {
	name, known := strings.ToLower(name), h.Groups().Pool().Policies()
	if name == "" || slices.Contains(known, name) {
		return nil
	}
	return fmt.Errorf("unknown eviction policy %.128q: use one of %s", name, strings.Join(known, ", "))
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
	h, values := c.Host(), c.List("value")
	chosen, err := findSettings(h, c.List("name"))
	if err != nil {
		return err
	}
	var made changes
	for i, s := range chosen {
		if s.Check != nil {
			err = s.Check(h, string(values[i]))
		} else {
			err = made.set(h, s, string(values[i]))
		}
		if err != nil {
			return setFailed(s, err.Error()+made.undo(h))
		}
	}
	for i, s := range chosen {
		if s.Check == nil {
			continue
		}
		if err := made.set(h, s, string(values[i])); err != nil {
			return setFailed(s, err.Error()+made.undo(h))
		}
	}
	return c.ReplyOK()
}

func findSettings(h *router.Host, names [][]byte) (chosen []router.Setting, err error) {
	all := h.Settings()
	for _, name := range names {
		named := func(s router.Setting) bool { return strings.EqualFold(s.Name, string(name)) }
		switch i := slices.IndexFunc(all, named); {
		case i < 0:
			return nil, fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%.128s'", name)
		case all[i].Set == nil:
			return nil, setFailed(all[i], "can't set immutable config")
		case slices.ContainsFunc(chosen, named):
			return nil, setFailed(all[i], "duplicate parameter")
		default:
			chosen = append(chosen, all[i])
		}
	}
	return chosen, nil
}

func setFailed(s router.Setting, why string) error {
	return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %s", s.Name, why)
}

// changes are the settings that one CONFIG SET has changed so far.
type changes []change

type change struct {
	router.Setting
	old string
}

func (made *changes) set(h *router.Host, s router.Setting, value string) error {
	old := s.Get(h)
	err := s.Set(h, value)
	if err == nil {
		*made = append(*made, change{s, old})
	}
	return err
}

// undo sets the old values again. It returns an ending for the error's text if one is refused.
func (made *changes) undo(h *router.Host) (refusals string) {
	for _, s := range slices.Backward(*made) {
		if err := s.Set(h, s.old); err != nil {
			refusals += fmt.Sprintf("; and '%s' could not be changed back: %v", s.Name, err)
		}
	}
	return refusals
}

func (p *plugin) resetStats(c *router.Context) error {
	p.connections, p.peakMemory = 0, 0
	c.Host().ResetStats()
	for _, g := range c.Groups() {
		g.Cache().ResetStats()
	}
	return c.ReplyOK()
}
