package journal

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/rdb"
)

// A binding ties a group of the stream to the one that holds its data here.
type binding struct {
	name     string          // in the stream
	settings groups.Settings // likewise; only Index is set unless declared
	declared bool
	group    *groups.Group
}

// KeepDeclared is for loading stored data. The groups that exist now keep their
// settings and indexes, whatever the stream says, and are emptied where it drops
// them; but "default" is not one of them unless it has been given settings. Other
// groups get their byte budgets only in [Applier.Finish], so that a budget which
// was later lowered cannot clash with the server's cap. It returns the kept names.
func (a *Applier) KeepDeclared() (names []string) {
	a.kept = map[*groups.Group]int{}
	for _, g := range a.registry.All() {
		if !isImplicit(g) {
			a.kept[g], names = g.Index(), append(names, g.Name())
		}
	}
	return names
}

func (a *Applier) keeps(g *groups.Group) bool {
	_, ok := a.kept[g]
	return ok
}

// Group returns the group that has an index in the stream, making it if need be.
func (a *Applier) Group(index int) (*groups.Group, error) {
	if b := a.byIndex[index]; b != nil {
		return b.group, nil
	}
	b, err := a.bind(implicitName(index), index)
	if err != nil {
		return nil, err
	}
	return b.group, nil
}

// Declare does what RESPMUX.GROUP does. Use it for the groups of a snapshot.
func (a *Applier) Declare(name string, s groups.Settings) error {
	b, err := a.bind(name, s.Index)
	if err != nil {
		return err
	}
	b.settings, b.declared = s, true
	if a.kept != nil {
		s.MaxBytes = 0
	}
	return a.configure(b, s)
}

// Finish ends a load. A group whose index is taken here gets the lowest free one.
func (a *Applier) Finish() error {
	a.parts.Close()
	for _, g := range a.registry.All() {
		if b := a.byGroup[g]; b != nil && b.declared {
			if err := a.configure(b, b.settings); err != nil {
				return err
			}
		}
	}
	for _, g := range a.registry.All() {
		if index, ok := a.kept[g]; ok && g.Index() != index {
			if err := a.reclaim(g, index); err != nil {
				return err
			}
		}
	}
	free := 16
	for _, g := range a.registry.All() {
		if b := a.byGroup[g]; g.Index() > math.MaxInt32-a.parked && !a.keeps(g) && (b == nil || b.settings.Index != g.Index()) {
			for a.holder(free) != nil {
				free++
			}
			if err := setIndex(g, free); err != nil {
				return err
			}
		}
	}
	return nil
}

// reclaim gives a kept group back the index that loading a snapshot took from it.
func (a *Applier) reclaim(g *groups.Group, index int) (err error) {
	a.diverged = true
	switch holder := a.holder(index); {
	case holder == nil:
	case index >= 16 || holder.Name() != implicitName(index):
		err = setIndex(holder, a.park())
	case holder.Cache().Len() == 0:
		err = holder.Drop()
	default: // its name ties it to the index, so only its data can move
		heir := g
		if a.byGroup[g] != nil || g.Cache().Len() > 0 {
			if heir, err = a.spare(holder.Name()); err != nil {
				return err
			}
		}
		if err = holder.Cache().Swap(heir.Cache()); err == nil {
			err = holder.Drop()
		}
	}
	if err != nil {
		return err
	}
	return setIndex(g, index)
}

func setIndex(g *groups.Group, index int) error {
	s := g.OwnSettings()
	s.Index = index
	return g.Configure(s)
}

// Diverged reports whether a group has ever had another name or index here than
// in the stream. If so, this server's own stream cannot be appended to that one.
func (a *Applier) Diverged() bool { return a.diverged }

// Knows reports whether the stream so far would make g just as it is.
func (a *Applier) Knows(g *groups.Group) bool {
	if b := a.byGroup[g]; b != nil && b.declared {
		return b.settings == g.OwnSettings()
	}
	return isImplicit(g)
}

func (a *Applier) configure(b *binding, s groups.Settings) error {
	if !a.keeps(b.group) {
		if a.holder(s.Index) != nil {
			s.Index = b.group.Index()
		}
		if err := b.group.Configure(s); err != nil {
			return fmt.Errorf("group %q: %w", b.name, err)
		}
	}
	a.diverged = a.diverged || b.group.Index() != b.settings.Index
	return nil
}

// holder returns the group that has an index here, without making one.
func (a *Applier) holder(index int) *groups.Group {
	name, err := a.registry.Name(strconv.Itoa(index))
	if err != nil {
		return nil
	}
	if index < 16 && name == implicitName(index) { // which Find would make
		all := a.registry.All()
		if !slices.ContainsFunc(all, func(g *groups.Group) bool { return g.Index() == index }) {
			return nil
		}
	}
	g, _ := a.registry.Find(name)
	return g
}

// bind notes that the stream knows a group by this name and index.
func (a *Applier) bind(name string, index int) (*binding, error) {
	b := a.byName[name]
	if b == nil {
		AcceptRecipes(a.registry)
		g, err := a.claim(name, index)
		if err != nil {
			return nil, fmt.Errorf("group %.128q: %w", name, err)
		}
		b = &binding{name: name, group: g}
		a.byName[name], a.byGroup[g] = b, b
		a.diverged = a.diverged || g.Name() != name || g.Index() != index
	} else if a.byIndex[b.settings.Index] == b {
		delete(a.byIndex, b.settings.Index)
	}
	b.settings.Index, a.byIndex[index], a.current = index, b, nil
	return b, nil
}

// claim finds or makes a group for one of the stream's. Two of those never share
// one: if both want it, the one with its name gets it, and the other a spare.
func (a *Applier) claim(name string, index int) (*groups.Group, error) {
	if holder := a.holder(index); holder != nil && name == implicitName(index) {
		if a.byGroup[holder] != nil {
			return a.spare(name)
		}
		return holder, nil
	}
	g, err := a.registry.Find(name)
	if errors.Is(err, groups.ErrNotFound) {
		if a.holder(index) != nil {
			index = a.park()
		}
		return a.registry.Add(name, groups.Settings{Index: index})
	}
	if other := a.byGroup[g]; err == nil && other != nil {
		spare, err := a.spare(other.name)
		if err != nil {
			return nil, err
		}
		other.group, a.byGroup[spare] = spare, other
		return g, g.Cache().Swap(spare.Cache())
	}
	return g, err
}

// spare makes a group for data whose own name cannot be used here.
func (a *Applier) spare(name string) (*groups.Group, error) {
	for n := 1; ; n++ {
		g, err := a.registry.Add(fmt.Sprintf("%s-stored-%d", name, n), groups.Settings{Index: a.park()})
		if !errors.Is(err, groups.ErrExists) {
			return g, err
		}
	}
}

// park returns an index that is out of the way of those the stream may yet use.
func (a *Applier) park() int {
	for {
		index := math.MaxInt32 - a.parked
		a.parked++
		if a.holder(index) == nil {
			return index
		}
	}
}

func (a *Applier) drop(name string) error {
	b := a.byName[name]
	if b == nil {
		return nil // an implicit group that was never written to
	}
	delete(a.byName, name)
	delete(a.byIndex, b.settings.Index)
	delete(a.byGroup, b.group)
	a.current = nil
	if a.keeps(b.group) {
		b.group.Cache().Clear()
		return rdb.RestoreLibraries(b.group, nil, true)
	}
	return b.group.Drop()
}
