package groups

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
)

// A Group is one tenant's keyspace and its settings.
type Group struct {
	registry *Registry
	name     string
	index    int
	tenancy  tenancy
	policy   string // as chosen, or ""
	cache    *cache.Cache
	loads    *loads // nil without a loader
	dropped  bool

	libraries map[string]string // source by name
}

// tenancy is the settings that the group's cache has no part in.
type tenancy struct {
	priority                   Priority
	isolated                   bool
	maxClients, maxClientBytes int64
}

func (s Settings) tenancy() tenancy {
	return tenancy{s.Priority, s.Isolated, s.MaxClients, s.MaxClientBytes}
}

// Name returns the group's name, which never changes.
func (g *Group) Name() string { return g.name }

// Index returns the number that SELECT knows the group by.
func (g *Group) Index() int { return g.index }

// Cache returns the group's keyspace. It must not be used once the group has
// been dropped.
func (g *Group) Cache() *cache.Cache { return g.cache }

// Dropped reports whether the group is gone.
func (g *Group) Dropped() bool { return g.dropped }

// OwnSettings is like Settings, but Policy is empty unless one was chosen for this
// group. To change one setting and keep the others, begin with these.
func (g *Group) OwnSettings() Settings {
	s := g.Settings()
	s.Policy = g.policy
	return s
}

// Settings returns the settings in force.
func (g *Group) Settings() Settings {
	c := g.cache.Config()
	t := g.tenancy
	return Settings{
		MaxBytes: c.MaxBytes, MaxKeys: c.MaxKeys, Policy: c.Policy, TTL: c.TTL, Priority: t.priority, Index: g.index,
		Isolated: t.isolated, MaxClients: t.maxClients, MaxClientBytes: t.maxClientBytes,
	}
}

// Namespace returns the group whose channels, scripts and functions g has: g itself if it is
// isolated, and otherwise the default group, whose namespace all the others share.
func (g *Group) Namespace() *Group {
	if g.tenancy.isolated {
		return g
	}
	return g.registry.Default()
}

// Configure replaces all the settings, or returns an error and changes none. If
// the budget is lower than what is in use, keys are evicted a few at a time.
//
// A group that is adaptive only by default stays so, since that is what Settings
// reports for it. To choose that policy, use [Group.SetPolicy].
func (g *Group) Configure(s Settings) error {
	r := g.registry
	if err := r.checkWritable(); err != nil {
		return err
	}
	switch policy := strings.ToLower(s.Policy); {
	case r.pool.Mode() == cache.Replay && g.name == DefaultName:
		s.Policy = cmp.Or(r.localPolicy, policy)
	case r.pool.Mode() == cache.Replay:
	case g.policy == "" && policy == "adaptive" && g.Settings().Policy == policy:
		s.Policy = ""
	case policy != g.policy:
		return g.choosePolicy(s)
	}
	return g.configure(s)
}

// SetPolicy chooses the group's eviction policy, or with "" has it follow the default
// group's. The default group's is the server's own setting: once it has been chosen
// here, stored data and a primary do not replace it.
func (g *Group) SetPolicy(name string) error {
	if g.name != DefaultName {
		if err := g.registry.checkWritable(); err != nil {
			return err
		}
	}
	s := g.Settings()
	s.Policy = name
	return g.choosePolicy(s)
}

func (g *Group) choosePolicy(s Settings) error {
	err := g.configure(s)
	if err == nil && g.name == DefaultName {
		g.registry.localPolicy = g.policy
	}
	return err
}

func (g *Group) configure(s Settings) error {
	g.enter()
	if g.dropped {
		return fmt.Errorf("%w: '%s'", ErrNotFound, g.name)
	}
	r := g.registry
	index, err := r.chooseIndex(g, s)
	if err != nil {
		return err
	}
	if g.name == DefaultName {
		err = private.Of[cache.Pool]().ConfigureDefault(g.cache, s.config())
	} else {
		err = g.cache.Configure(s.config())
	}
	if err != nil {
		return err
	}
	g.policy = strings.ToLower(s.Policy)
	g.tenancy = s.tenancy()
	r.freeIndex(g.index)
	r.giveIndex(g, index)
	r.announce(g, Configured)
	return nil
}

// enter waits for a parked command that holds the group.
func (g *Group) enter() { private.Of[cache.Pool]().Enter(g.cache) }

// Drop removes the group with all its keys and functions. The default group cannot be dropped.
func (g *Group) Drop() error {
	g.enter()
	switch {
	case g.dropped:
		return fmt.Errorf("%w: '%s'", ErrNotFound, g.name)
	case g.name == DefaultName:
		return errors.New("the default group cannot be dropped; clear it instead")
	}
	r := g.registry
	if err := private.Of[cache.Pool]().CheckWritable(r.pool); err != nil {
		return err
	}
	r.announce(g, Dropped)
	g.cache.Drop()
	g.dropped, g.libraries = true, nil
	delete(r.byName, g.name)
	delete(r.byCache, g.cache)
	r.freeIndex(g.index)
	return nil
}

func checkName(name string) error {
	unprintable := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }
	switch {
	case name == "" || len(name) > maxNameLen:
		return fmt.Errorf("a group's name must be 1 to %d bytes long", maxNameLen)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unprintable):
		return fmt.Errorf("a group's name must be UTF-8 without spaces or control characters, unlike %q", name)
	case strings.Trim(strings.TrimLeft(name, "+-"), "0123456789") == "":
		return fmt.Errorf("a group's name cannot be a number, since SELECT would take '%s' for an index", name)
	}
	return nil
}
