package cli

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/groups"
)

// groupTable lists the keys of [groups.NAME], which are the clauses of GROUP ADD.
func groupTable(s *groups.Settings) []setting {
	priority := field[groups.Priority]{p: &s.Priority, parse: func(text string) (p groups.Priority, err error) {
		if p.UnmarshalText([]byte(text)) != nil {
			err = errors.New("write one of low, normal, high")
		}
		return p, err
	}}
	return []setting{
		{name: "index", fallback: "0", value: count(&s.Index, 0, math.MaxInt32)},
		{name: "maxbytes", fallback: "0", value: size(&s.MaxBytes, 0)},
		{name: "maxkeys", fallback: "0", value: count(&s.MaxKeys, 0, math.MaxInt64)},
		{name: "policy", fallback: "", value: text(&s.Policy, "")},
		{name: "ttl", fallback: "0", value: seconds(&s.TTL)},
		{name: "priority", fallback: "normal", value: priority},
		{name: "isolated", fallback: "no", value: yesNo(&s.Isolated)},
		{name: "maxclients", fallback: "0", value: count(&s.MaxClients, 0, math.MaxInt32)},
		{name: "maxclientbytes", fallback: "0", value: size(&s.MaxClientBytes, 0)},
	}
}

// declareGroups makes the file's groups. One that exists already, through an
// option or stored data, keeps the settings that the file leaves out.
func (s *server) declareGroups(registry *groups.Registry) error {
	existing := map[string]*groups.Group{}
	for _, g := range registry.All() {
		existing[g.Name()] = g
	}
	// Groups that name their index are made first, so that no other group is given it.
	for _, indexed := range []bool{true, false} {
		for _, g := range s.file.Groups {
			if slices.ContainsFunc(g.Settings, func(v conf.Value) bool { return conf.Fold(v.Name) == "index" }) == indexed {
				if err := s.declareGroup(registry, g, existing); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// declareGroup changes the group if it is among the existing ones, and otherwise adds it to them.
func (s *server) declareGroup(registry *groups.Registry, declared conf.Group, existing map[string]*groups.Group) (err error) {
	var settings groups.Settings
	g := existing[declared.Name]
	if g != nil {
		settings = g.OwnSettings()
	}
	table := groupTable(&settings)
	for _, v := range declared.Settings {
		row, ok := find(table, v.Name)
		if _, misplaced := find(s.settings, v.Name); !ok && misplaced {
			return fmt.Errorf("%s: a setting of the server, not of a group; move it above the first table", v.Origin())
		} else if !ok {
			return v.Unknown(names(table), "a group has index, maxbytes, maxkeys, policy, ttl, priority, isolated, maxclients and maxclientbytes")
		} else if err := row.value.Set(v.Text); err != nil {
			return v.Bad(err)
		}
	}
	if g != nil {
		if err = g.Configure(settings); err == nil {
			err = g.SetPolicy(settings.Policy)
		}
	} else {
		existing[declared.Name], err = registry.Add(declared.Name, settings)
	}
	if err != nil {
		return fmt.Errorf("%s: group %q: %w", declared.Where, declared.Name, err)
	}
	return nil
}

// groupEntries describes a group as it is now.
func (s *server) groupEntries(g *groups.Group) (entries []conf.Entry) {
	settings := g.OwnSettings()
	spare := groupTable(new(groups.Settings))
	for i, row := range groupTable(&settings) {
		now := row.value.String()
		entries = append(entries, conf.Entry{
			Name: row.name, Text: now,
			Implied: now == row.fallback || s.impliedByName(g, row.name, now),
			Means:   func(text string) bool { return spare[i].value.Set(text) == nil && spare[i].value.String() == now },
		})
	}
	return entries
}

func (s *server) impliedByName(g *groups.Group, setting, value string) bool {
	if g.Name() == groups.DefaultName {
		return setting == "policy" && (value == "adaptive" || s.file.IsRedis)
	}
	return setting == "index" && g.Name() == "db"+value && (g.Index() < builtInDatabases || !s.checking && g.Index() < s.databases)
}
