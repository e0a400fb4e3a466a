package cli

import (
	"cmp"
	"io"
	"slices"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/router"
)

// A configPlugin joins the configuration to the running server. It is installed
// last, so that it sets the other plugins' settings once they have started.
type configPlugin struct{ *server }

func (configPlugin) Name() string { return "config" }

func (p configPlugin) Install(r *router.Router) {
	r.Handle("config rewrite", (&rewriter{server: p.server}).rewrite, router.Flags(router.Admin|router.WhileLoading), router.Yields(),
		router.Summary("Write the current settings, groups and users to the configuration file."))
	r.AddInfo("server", func(_ *router.Context, in *router.Info) { in.Set("config_file", p.path) })

	add := func(s router.Setting) {
		if !p.isPluginSetting(s.Name) {
			r.AddSetting(s)
		}
	}
	add(p.logLevel.setting())
	for _, row := range p.settings {
		if row.value != nil && !conf.IsSecret(row.name) {
			add(router.Setting{Name: row.name, Get: func(*router.Host) string { return row.value.String() }})
		}
	}
	for _, derived := range p.redisNames() {
		add(derived)
	}
	if !p.isPluginSetting(outputLimitsName) {
		(&outputLimits{server: p.server}).install(r)
	}
}

func (p configPlugin) Start(h *router.Host) error {
	if err := cmp.Or(p.setSocketModes(), p.declareGroups(h.Groups())); err != nil {
		return err
	}
	for _, v := range p.forPlugins {
		live, _ := p.live(v.Name)
		if err := live.Set(h, v.Text); err != nil {
			return v.Bad(err)
		}
	}
	p.atStart, p.usersAtStart = map[string]string{}, acl.Users(h)
	for _, row := range p.settings {
		p.atStart[row.name] = p.current(h, row)
	}
	if p.checking {
		if err := p.checkExposure(h); err != nil {
			return err
		}
		if p.report == nil {
			p.report = p.effective
		}
		_, err := io.WriteString(p.out, p.report(h))
		h.Shutdown(err)
	}
	return nil
}

func (s *server) current(h *router.Host, row setting) string {
	if live, ok := s.live(row.name); ok {
		return live.Get(h)
	} else if row.value != nil {
		return row.value.String()
	}
	return ""
}

// effective returns the whole configuration as a file, without its secrets.
func (s *server) effective(h *router.Host) string {
	var entries []conf.Entry
	for _, row := range s.settings {
		e := conf.Entry{Name: row.name, Text: s.current(h, row)}
		if row.value != nil { // its plugin may have been left idle
			e.Text = row.value.String()
		}
		if v, _ := s.origin(row.name); conf.IsSecret(row.name) && v.Text+e.Text != "" {
			e.Text = conf.Mask
		}
		e.Implied = row.name == outputLimitsName && !s.isGiven(row.name) // it would repeat other settings
		entries = append(entries, e)
	}
	return conf.Format(tables(entries, s.groupTables(h), maskedUsers(h)))
}

func tables(settings []conf.Entry, groups []conf.Table, users []conf.Entry) []conf.Table {
	return slices.Concat([]conf.Table{conf.SettingsTable(settings)}, groups, []conf.Table{conf.UsersTable(users)})
}

func (s *server) groupTables(h *router.Host) (all []conf.Table) {
	for _, g := range h.Groups().All() {
		all = append(all, conf.GroupTable(g.Name(), s.groupEntries(g)))
	}
	return all
}
