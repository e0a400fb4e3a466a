// Package groups keeps a server's named groups.
//
// A group is a tenant: a keyspace ([cache.Cache]) with a budget, an eviction
// policy and a share of the consumer's time, none of which another group can
// take from it. It has a name and an index, so that a stock client can reach it
// with SELECT. Index 0 is the group "default"; 1 to 15 appear on first use, as
// "db1" to "db15".
//
// Everything here belongs to the server's consumer goroutine.
package groups

import (
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/private"
)

// DefaultName is the name of the group with index 0, which always exists.
const DefaultName = "default"

const (
	implicitGroups = 16
	maxNameLen     = 128
)

var (
	// ErrNotFound is wrapped by the error for a name that no group has.
	ErrNotFound = errors.New("no such group")
	// ErrExists is wrapped by the error for a name or index that is taken.
	ErrExists = errors.New("group already exists")
	// ErrIndex is the error for an index that no group has.
	ErrIndex = errors.New("DB index is out of range")
)

// A Registry holds the groups of one server.
type Registry struct {
	access    //lint:ignore U1000 package private uses it
	pool      *cache.Pool
	byName    map[string]*Group
	byIndex   map[int]*Group
	ordered   []*Group // by index
	byCache   map[*cache.Cache]*Group
	freeFrom  int // no index from implicitGroups up to this one is free
	scheduler scheduler
	loaders   map[string]Loader
	observers []func(*Group, Event)

	libraryObservers []func(g *Group, name, source string)

	localPolicy string // the default group's, as chosen on this server
	guarded     bool   // see Guard
}

// internalAPI has the methods that the router calls through private.Of[Registry].
type (
	internalAPI struct{}
	access      = private.Access[internalAPI]
)

// NewRegistry returns a registry that holds the default group, and keeps its
// groups' data in pool. Loaders run on scheduler.
func (internalAPI) NewRegistry(pool *cache.Pool, scheduler scheduler) (*Registry, error) {
	r := &Registry{
		pool:      pool,
		byName:    map[string]*Group{},
		byIndex:   map[int]*Group{},
		byCache:   map[*cache.Cache]*Group{},
		freeFrom:  implicitGroups,
		scheduler: scheduler,
		loaders:   map[string]Loader{},
	}
	_, err := r.add(DefaultName, Settings{})
	return r, err
}

// Pool returns what the groups' caches share: memory, clock and changes.
func (r *Registry) Pool() *cache.Pool { return r.pool }

// Default returns the group with index 0.
func (r *Registry) Default() *Group { return r.byIndex[0] }

// All returns the groups in the order of their indexes.
func (r *Registry) All() []*Group { return slices.Clone(r.ordered) }

// Owner returns the group whose cache is c, or nil.
func (r *Registry) Owner(c *cache.Cache) *Group { return r.byCache[c] }

// Name returns the name that a name or an index stands for, without making any
// group. For an index that stands for none it returns [ErrIndex].
func (r *Registry) Name(nameOrIndex string) (string, error) {
	index, ok := num.ParseInt([]byte(nameOrIndex))
	switch {
	case !ok:
		return nameOrIndex, nil
	case r.byIndex[int(index)] != nil:
		return r.byIndex[int(index)].name, nil
	case index > 0 && index < implicitGroups:
		return "db" + nameOrIndex, nil
	}
	return "", ErrIndex
}

// Find returns the group with a name or an index. It makes one of the groups 1
// to 15 if need be.
func (r *Registry) Find(nameOrIndex string) (*Group, error) {
	name, err := r.Name(nameOrIndex)
	if err != nil {
		return nil, err
	}
	if g := r.byName[name]; g != nil {
		return g, nil
	}
	if index, ok := reservedIndex(name); ok && r.byIndex[index] == nil {
		return r.add(name, Settings{})
	}
	return nil, fmt.Errorf("%w: '%.*s'", ErrNotFound, maxNameLen, name)
}

// Add makes a group. Its name is 1 to 128 bytes of UTF-8, with no space or
// control character, and is not a number.
func (r *Registry) Add(name string, s Settings) (*Group, error) {
	if err := r.checkWritable(); err != nil {
		return nil, err
	}
	return r.add(name, s)
}

// Guard is called once the plugins have started. From then on, groups cannot be changed
// while their caches are read-only.
func (internalAPI) Guard(r *Registry) { r.guarded = true }

func (r *Registry) checkWritable() error {
	if !r.guarded {
		return nil
	}
	return private.Of[cache.Pool]().CheckWritable(r.pool)
}

func (r *Registry) add(name string, s Settings) (*Group, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	if r.byName[name] != nil {
		return nil, fmt.Errorf("%w: '%s'", ErrExists, name)
	}
	g := &Group{registry: r, name: name, index: -1, tenancy: s.tenancy(), policy: strings.ToLower(s.Policy)}
	index, err := r.chooseIndex(g, s)
	if err != nil {
		return nil, err
	}
	if g.cache, err = r.pool.New(s.config()); err != nil {
		return nil, err
	}
	r.giveIndex(g, index)
	r.byName[name], r.byCache[g.cache] = g, g
	if loader, ok := r.loaders[name]; ok {
		g.loads = newLoads(g, loader)
	}
	r.announce(g, Added)
	return g, nil
}

// chooseIndex checks s, and returns the index that it gives g.
func (r *Registry) chooseIndex(g *Group, s Settings) (int, error) {
	if err := s.check(); err != nil {
		return 0, err
	}
	if s.Isolated && g.name == DefaultName {
		return 0, errors.New("the default group cannot be isolated, since its channels and scripts are the shared ones")
	}
	index := s.Index
	if fixed, ok := reservedIndex(g.name); ok {
		if index != 0 && index != fixed {
			return 0, fmt.Errorf("the name '%s' is reserved for index %d", g.name, fixed)
		}
		index = fixed
	} else if index == 0 && g.index >= 0 {
		index = g.index
	} else if index == 0 {
		for r.byIndex[r.freeFrom] != nil {
			r.freeFrom++
		}
		index = r.freeFrom
	}
	if other := r.byIndex[index]; other != nil && other != g {
		return 0, fmt.Errorf("%w: '%s' has index %d", ErrExists, other.name, index)
	}
	return index, nil
}

// placeOf returns where an index is, or belongs, among the ordered groups.
func (r *Registry) placeOf(index int) int {
	at, _ := slices.BinarySearchFunc(r.ordered, index, func(g *Group, index int) int { return cmp.Compare(g.index, index) })
	return at
}

func (r *Registry) giveIndex(g *Group, index int) {
	g.index, r.byIndex[index] = index, g
	r.ordered = slices.Insert(r.ordered, r.placeOf(index), g)
	g.cache.SetIndex(index)
}

func (r *Registry) freeIndex(index int) {
	at := r.placeOf(index)
	r.ordered = slices.Delete(r.ordered, at, at+1)
	delete(r.byIndex, index)
	if index >= implicitGroups {
		r.freeFrom = min(r.freeFrom, index)
	}
}

// reservedIndex returns the only index that a group with this name can have.
func reservedIndex(name string) (index int, ok bool) {
	if name == DefaultName {
		return 0, true
	}
	digits, ok := strings.CutPrefix(name, "db")
	index, err := strconv.Atoi(digits)
	return index, ok && err == nil && digits == strconv.Itoa(index) && index > 0 && index < implicitGroups
}

// An Event is something that happens to a group.
type Event uint8

// The events.
const (
	Added      Event = iota // the group has been made
	Configured              // its settings have changed
	Dropped                 // it is about to go, with all its keys
)

// Observe has fn told of each event from now on. It must not add, configure or
// drop a group. If it panics, the event goes ahead, and the server logs the panic.
func (r *Registry) Observe(fn func(*Group, Event)) { r.observers = append(r.observers, fn) }

func (r *Registry) announce(g *Group, e Event) {
	private.Of[cache.Pool]().KeepWhole(r.pool) // or a later change to the groups could reach the log first
	for _, fn := range r.observers {
		r.tell(fn, g, e)
	}
}

func (r *Registry) tell(fn func(*Group, Event), g *Group, e Event) {
	defer func() {
		if v := recover(); v != nil {
			report := fmt.Sprintf("an observer of groups: %v\n%s", v, debug.Stack())
			r.scheduler.Post(func() { panic(report) })
		}
	}()
	fn(g, e)
}
