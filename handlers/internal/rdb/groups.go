package rdb

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/respmux/respmux/groups"
)

// A Group is a group as a snapshot records it.
type Group struct {
	Name     string
	Settings groups.Settings
}

// storedGroup fixes the format, whatever becomes of [groups.Settings].
type storedGroup struct {
	Name     string `json:"name"`
	Index    int    `json:"index"`
	MaxBytes int64  `json:"maxbytes"`
	MaxKeys  int64  `json:"maxkeys"`
	Policy   string `json:"policy"`
	TTL      int64  `json:"ttl_ns"`
	Priority string `json:"priority"`
	// The policy "adaptive" stands for none of the group's own, unless this is set.
	ChoseAdaptive bool `json:"chose_adaptive,omitempty"`

	Isolated       bool  `json:"isolated,omitempty"`
	MaxClients     int64 `json:"maxclients,omitempty"`
	MaxClientBytes int64 `json:"maxclientbytes,omitempty"`
}

const adaptive = "adaptive"

func (g Group) encode() string {
	s := g.Settings
	text, _ := json.Marshal(storedGroup{
		g.Name, s.Index, s.MaxBytes, s.MaxKeys, cmp.Or(s.Policy, adaptive), int64(s.TTL), s.Priority.String(), s.Policy == adaptive,
		s.Isolated, s.MaxClients, s.MaxClientBytes,
	})
	return string(text)
}

// HasTenantSettings reports whether s has a setting that the first format lacks.
func HasTenantSettings(s groups.Settings) bool {
	return s.Isolated || s.MaxClients != 0 || s.MaxClientBytes != 0
}

// formatFor returns the earliest format that can hold the groups.
func formatFor(r *groups.Registry) string {
	for _, g := range r.All() {
		if HasTenantSettings(g.Settings()) || g != r.Default() && len(maps.Collect(g.Libraries())) > 0 {
			return ownFormat
		}
	}
	return firstFormat
}

func decodeGroup(text []byte) (Group, error) {
	var s storedGroup
	if err := json.Unmarshal(text, &s); err != nil {
		return Group{}, err
	}
	if (s.Index == 0) != (s.Name == groups.DefaultName) {
		return Group{}, fmt.Errorf("%.64q cannot have index %d", s.Name, s.Index)
	}
	if s.Policy == adaptive && !s.ChoseAdaptive {
		s.Policy = ""
	}
	g := Group{s.Name, groups.Settings{
		Index: s.Index, MaxBytes: s.MaxBytes, MaxKeys: s.MaxKeys, Policy: s.Policy, TTL: time.Duration(s.TTL),
		Isolated: s.Isolated, MaxClients: s.MaxClients, MaxClientBytes: s.MaxClientBytes,
	}}
	err := g.Settings.Priority.UnmarshalText([]byte(s.Priority))
	return g, err
}

// restoreGroups makes or reconfigures the stored groups. Each gets its stored
// index, since the keys, and any effects that follow them, go by that.
func restoreGroups(r *groups.Registry, stored []Group, options Options) error {
	nameAt, existing := map[int]string{}, map[string]*groups.Group{}
	named := map[string]bool{}
	for _, g := range stored {
		nameAt[g.Settings.Index], named[g.Name] = g.Name, true
	}
	for _, g := range r.All() {
		var err error
		switch owner, claimed := nameAt[g.Index()]; {
		case options.Replace && len(stored) > 0 && !named[g.Name()] && g != r.Default():
			err = g.Drop()
		case claimed && owner != g.Name():
			err = makeWay(r, g, nameAt)
		}
		if err != nil {
			return fmt.Errorf("the group '%s' is in the way of the snapshot's: %w", g.Name(), err)
		}
		if !g.Dropped() {
			existing[g.Name()] = g
			if options.Replace {
				g.Cache().Clear()
			}
		}
	}

	// Budgets shrink before others grow, so that their sum stays under the cap.
	growth := func(g Group) int64 {
		if old := existing[g.Name]; old != nil {
			return g.Settings.MaxBytes - old.Settings().MaxBytes
		}
		return g.Settings.MaxBytes
	}
	for _, g := range slices.SortedStableFunc(slices.Values(stored), func(a, b Group) int { return cmp.Compare(growth(a), growth(b)) }) {
		var err error
		switch old := existing[g.Name]; {
		case old == nil:
			_, err = r.Add(g.Name, g.Settings)
		case options.KeepSettings != nil && options.KeepSettings(g.Name):
			err = setIndex(old, g.Settings.Index)
		default:
			err = old.Configure(g.Settings)
		}
		if err != nil {
			return fmt.Errorf("the group %.128q: %w", g.Name, err)
		}
	}
	return nil
}

// makeWay takes g off an index that a stored group needs.
func makeWay(r *groups.Registry, g *groups.Group, nameAt map[int]string) error {
	if g.Name() == "db"+strconv.Itoa(g.Index()) && g.Cache().Len() == 0 {
		return g.Drop() // its name ties it to its index
	}
	for index := 16; ; index++ {
		if _, err := r.Name(strconv.Itoa(index)); err != nil && nameAt[index] == "" {
			return setIndex(g, index)
		}
	}
}

func setIndex(g *groups.Group, index int) error {
	settings := g.OwnSettings()
	settings.Index = index
	return g.Configure(settings)
}

// GroupAt returns the group with an index. If there is none it makes one, named
// like "db20", as a Redis with more than 16 databases needs.
func GroupAt(r *groups.Registry, index int) (*groups.Group, error) {
	g, err := r.Find(strconv.Itoa(index))
	if !errors.Is(err, groups.ErrIndex) {
		return g, err
	}
	for name := "db" + strconv.Itoa(index); ; name += "_" {
		if g, err = r.Add(name, groups.Settings{Index: index}); !errors.Is(err, groups.ErrExists) {
			return g, err
		}
	}
}
