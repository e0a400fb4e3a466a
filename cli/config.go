package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/router"
)

// A configPlugin joins the configuration to the running server. It is installed
// last, so that it sets the other plugins' settings once they have started.
type configPlugin struct{ *server }

func (configPlugin) Name() string { return "config" }

func (p configPlugin) Install(r *router.Router) {
	r.Handle("config rewrite", p.rewrite, router.Flags(router.Admin|router.WhileLoading),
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

// rewrite works on the consumer, disk and all, since Sentinel sends it inside a
// transaction, where a command cannot wait.
func (s *server) rewrite(c *router.Context) error {
	if s.path == "" {
		return errors.New("The server is running without a config file")
	}
	h := c.Host()
	var entries []conf.Entry
	for _, row := range s.settings {
		isPassword := row.name == "requirepass"
		v, _ := s.origin(row.name)
		// In a redis.conf or an ACL file, the default user's line wins over any requirepass.
		isShadowed := isPassword && (s.file.IsRedis || s.isDefaultInACLFile(h))
		if v.Source != conf.FromFile && s.current(h, row) != s.atStart[row.name] && !isShadowed {
			h.Logger().Warn("a flag or variable will override a rewritten setting at the next start", zap.String("by", v.Origin()))
		}
		if isPassword && s.passwordChanged(h) {
			entries = append(entries, s.passwordEntries(h)...)
		} else {
			entries = append(entries, s.entry(h, row))
		}
	}
	for _, v := range s.file.Settings { // other names for the settings
		if _, isListed := byName(entries, v.Name, func(e conf.Entry) string { return e.Name }); !isListed && conf.Rename(v.Name) == v.Name {
			entries = append(entries, conf.Untouched(v.Name))
		}
	}
	groups := []conf.Table{conf.UntouchedGroups()} // since during a load only some of them may be there
	if !h.Loading() {
		groups = s.groupTables(h)
	}
	if err := conf.Rewrite(s.path, s.file.IsRedis, tables(entries, groups, s.userEntries(h))); err != nil {
		h.Logger().Warn("cannot rewrite the configuration file", zap.Error(err))
		return fmt.Errorf("Rewriting config file: %w", err)
	}
	h.Logger().Info("rewrote the configuration file", zap.String("path", s.path))
	return c.ReplyOK()
}

// entry says what the file should hold for a setting. One that has not changed
// keeps its spelling, and a default is not added.
func (s *server) entry(h *router.Host, row setting) conf.Entry {
	e := conf.Entry{Name: row.name, Text: s.current(h, row)}
	v, given := s.origin(row.name)
	switch {
	case e.Text != s.atStart[row.name]:
	case given && (v.Source != conf.FromFile || v.Implied) && conf.IsSecret(row.name), // it was kept out of the file on purpose
		!s.canChange(row) && (s.file.IsRedis || !given && s.isGiven(names(s.redisTable())...)):
		return conf.Untouched(row.name)
	case given && !v.Implied:
		e.Text = v.Text
	default:
		e.Implied = true
	}
	return e
}

func (s *server) canChange(row setting) bool {
	live, _ := s.live(row.name)
	return live.Set != nil || row.name == "replicaof"
}
