package cache

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/dict"
)

// A Mode says who decides what leaves a pool's caches.
type Mode uint8

// The modes. In all but Active, nothing is evicted, no write is refused for lack
// of room, no default TTL is added, and reads and upkeep delete no expired key.
const (
	// Active is the usual mode: the pool expires and evicts keys itself.
	Active Mode = iota
	// Passive is for a replica's clients. Expired keys are hidden from them.
	Passive
	// Replay is for loading, and for commands from a primary. Expired keys are
	// seen like any other, as they were by whoever first ran the command.
	Replay
)

// A Pool is what the caches of one server share: memory and its overall cap, a
// clock, observers, and the schedule of upkeep.
type Pool struct {
	estimators int // of its tables

	access  //lint:ignore U1000 package private uses it
	arena   arena.Arena
	objects arena.Registry[boxed]
	types   []typeInfo // by kind
	replays map[string]replay
	rules   map[string]*rule
	caches  map[int]*Cache // by index
	issued  int            // indexes below this have been given out
	closed  bool

	mode        Mode
	restingMode Mode         // that in which a unit begins
	refuse      func() error // set while the pool is read-only
	ledger

	defaultPolicy      string // as chosen, or ""
	onUnchosenEviction func(*Cache)

	unitState
	lender    lender     // may be nil
	scheduler scheduler  // may be nil
	parked    int        // units
	zones     arena.Zone // the latest to be given to a table

	commands uint64   // counts the commands that have written
	busy     []*Cache // over budget, or with a new policy
	expiring ranking  // by soonest expiry; may be early
	garbage  []releaser
	rounding []*table // see idle.go

	observers       []*func(*Change)
	missObservers   []*func(*Cache, []byte)
	wholeObservers  int // those that were added by Observe
	removalPrefixes [][]byte
	hidden          func(key []byte) bool  // may be nil
	confine         func(key []byte) error // may be nil
	keyWatcher      func(key []byte)
	lent            *lentValues // nil unless a test checks them
	snapshot        *Snapshot

	prefetched [dict.PrefetchBatch]uint32
}

// unitState is the part of a pool that belongs to the running unit.
type unitState struct {
	now  int64
	unit unit

	command  uint64   // the number of the latest command that has written
	wrote    bool     // this command has
	writers  []*Cache // the caches that this command wrote to
	discards int      // additions to garbage in this command
	owed     evictions

	removals []Removal
	change   Change
	effect   effect
	recipe   openRecipe
	frozen   bool // an observer or a snapshot's visitor is running
	quiet    bool // changes lose their names, for Store to give its own

	backup []byte   // of a small custom value that is being changed
	digits [20]byte // for IncrBy, whose stack buffer would escape to observers
}

// NewPool returns an empty pool with no cap, whose clock shows the present time.
func NewPool() *Pool {
	p := &Pool{caches: map[int]*Cache{}, rules: builtInRules(), replays: keyReplays()}
	p.now = time.Now().UnixMilli()
	for _, t := range builtInTypes() {
		p.addType(t)
	}
	return p
}

// Close drops every cache, without telling observers, and returns the pool's
// memory to the system. No slice that a cache returned may be read afterwards.
func (p *Pool) Close() {
	p.observers, p.missObservers, p.refuse = nil, nil, nil
	if p.snapshot != nil {
		p.snapshot.Close()
	}
	for _, c := range p.caches {
		c.Drop()
	}
	p.garbage, p.objects, p.closed = nil, arena.Registry[boxed]{}, true
	p.arena.Close()
}

// SetNow sets the clock, in Unix milliseconds. It moves only when set.
func (p *Pool) SetNow(unixMilli int64) { p.now = unixMilli }

// Now reads the clock, in Unix milliseconds.
func (p *Pool) Now() int64 { return p.now }

// SetMode changes the mode. It is cheap enough to call around each command.
func (p *Pool) SetMode(m Mode) { p.mode = m }

// Mode returns the mode.
func (p *Pool) Mode() Mode { return p.mode }

// Bytes is the sum of [Stats].Bytes over all caches.
func (p *Pool) Bytes() int64 { return p.total.bytes }

// MaxBytes returns the cap, or 0 if there is none.
func (p *Pool) MaxBytes() int64 { return p.maxBytes }

// SetMaxBytes caps the bytes of all caches together; 0 lifts the cap. It refuses
// a cap below the sum of the caches' own budgets.
//
// A cache within its own budget never loses a key to the cap. Those without one
// may use whatever is free, and when nothing is, the largest of them gives way.
func (p *Pool) SetMaxBytes(n int64) error {
	if n < 0 {
		return errors.New("maxmemory must not be negative")
	}
	if err := checkBudgets(p.reserved, n); err != nil {
		return err
	}
	p.maxBytes = n
	p.nextCommand() // the new cap spares no earlier write
	for _, c := range p.caches {
		if !c.held {
			c.unrankAsDonor()
			c.account()
		}
	}
	return nil
}

func checkBudgets(sum, maxBytes int64) error {
	if sum < 0 {
		return fmt.Errorf("the groups' budgets would sum past %d bytes", int64(math.MaxInt64))
	}
	if maxBytes > 0 && sum > maxBytes {
		return fmt.Errorf("the groups' budgets would sum to %d bytes, which is more than maxmemory (%d)", sum, maxBytes)
	}
	return nil
}

// New adds an empty cache to the pool.
func (p *Pool) New(config Config) (*Cache, error) {
	if p.closed {
		return nil, errors.New("the pool is closed")
	}
	c := &Cache{pool: p, table: p.newTable()}
	c.byExpiry.cache, c.bySize.cache, c.bySizeInCommons.cache = c, c, c
	if err := c.Configure(config); err != nil {
		return nil, err
	}
	for p.caches[p.issued] != nil {
		p.issued++
	}
	c.index, p.caches[p.issued] = p.issued, c
	p.issued++
	return c, nil
}

// expired reports whether a key with the given expiry is to be treated as gone.
// As in Redis, it lasts through the millisecond that its expiry names.
func (p *Pool) expired(at int64) bool { return at < p.now && p.mode != Replay }

// HideKeys keeps the keys for which hidden is true out of [Cache.Scan], [Cache.RandomKey] and
// [Cache.VisibleLen], except in [Replay], until it is called with nil.
// It is for a cluster's node, which may hold keys that are another's.
func (p *Pool) HideKeys(hidden func(key []byte) bool) { p.hidden = hidden }

// ConfineWrites has a write to a key fail with the error that check returns, except in [Replay]. To a
// method that returns no error the key seems absent. It too is for a cluster's node.
func (p *Pool) ConfineWrites(check func(key []byte) error) { p.confine = check }

func (p *Pool) hides(r record) bool { return p.hidden != nil && p.mode != Replay && p.hidden(r.Key()) }

func (t *table) isListed(r record) bool { return !t.isExpired(r) && !t.pool.hides(r) }

// ValueTypes returns the types that have been added, each as [Item.StoredType] names it.
func (p *Pool) ValueTypes() (names []Type) {
	for _, t := range p.types {
		if t.custom != nil {
			names = append(names, Type(t.custom.storedName()))
		}
	}
	return names
}

// HasType reports whether a type of value is built in or has been added.
func (p *Pool) HasType(t Type) bool {
	_, _, err := p.storedKind(string(t))
	return err == nil || slices.ContainsFunc(p.types, func(info typeInfo) bool { return info.name == t })
}

// internalAPI has the methods that the packages router and routertest call through private.Of[Pool].
type (
	internalAPI struct{}
	access      = private.Access[internalAPI]
)

// PoisonBorrowed makes the values that caches return copies, which [Pool.Settle]
// overwrites, so that one that is kept too long shows as garbage. It also has
// custom values stored by way of their encoding.
func (internalAPI) PoisonBorrowed(p *Pool) { p.arena.Poisoning = true }
