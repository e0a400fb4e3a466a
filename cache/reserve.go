package cache

// This file holds the checks that the system has memory for a write. Unlike a budget
// they apply in every mode, and eviction does not help them. Each comes before the
// write's first edit, and names what grows with the write's size; the arena's reserve
// covers the rest, such as an index, a timer or a change of encoding.

import (
	"fmt"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/deque"
	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/ranked"
)

var errNoMemory = fmt.Errorf("%w; in this case the operating system has no more memory for the server", ErrOOM)

const (
	// recordSlack is the most that a record takes beyond its key and value.
	recordSlack = 20
	// entrySlack covers what a table takes for an entry beyond its cost: a timer, a
	// policy's state, and an index that has just grown.
	entrySlack = 48
	// patchGuess is what a change in place is taken to add to a custom value.
	patchGuess = 1024
	// sureOverdraft is what a unit can take from the reserve alone.
	sureOverdraft = 2 << 20
)

// mayDrawOnReserve reports whether a write may go into the arena's margins. Stored data
// and a primary's writes may, since they have been acknowledged, and so may a unit
// that has to finish.
func (c *Cache) mayDrawOnReserve() bool {
	p := c.pool
	return p.mode != Active || p.lender != nil && p.lender.MayOverdraw(c, p.unit.changed)
}

// reserve checks that the system has n bytes for blocks.
func (c *Cache) reserve(n int) error {
	switch {
	case c.pool.arena.Reserve(n, arena.Ordinary):
		return nil
	case c.mayDrawOnReserve():
		return c.drawOnReserve(n)
	}
	return errNoMemory
}

// drawOnReserve is reserve for a write that may always go into the margins.
func (c *Cache) drawOnReserve(n int) error {
	if !c.pool.arena.Reserve(n, arena.Overdraft) {
		return errNoMemory
	}
	return nil
}

func (e *entry) reserve(n int) error { return e.cache.reserve(n) }

// ReserveHeap checks that the system has n more bytes for the Go heap.
func (internalAPI) ReserveHeap(p *Pool, n int) error {
	if !p.arena.ReserveHeap(n, arena.Overdraft) {
		return errNoMemory
	}
	return nil
}

// short reports whether writes that take more memory are being refused.
func (p *Pool) short() bool { return !p.arena.Reserve(0, arena.Ordinary) }

// shortOf reports whether a unit that will store about n bytes should not begin.
func (p *Pool) shortOf(n int64) bool {
	return p.short() || n > sureOverdraft && !p.arena.Reserve(int(n), arena.Ordinary)
}

// plenty reports whether a string of n bytes needs no further check.
func (e *entry) plenty(n int) bool { return e.cache.pool.arena.Plenty(recordSlack + len(e.key) + n) }

// reserveString checks that an edit from offset on can leave a string of n bytes.
func (e *entry) reserveString(offset, n int) error {
	if e.plenty(n) {
		return nil
	}
	size := recordSlack + len(e.key) + n
	if e.exists() && (!e.timed || e.record.Link() != 0) {
		if e.cache.table.dict.SplicesInPlace(e.record, offset, n) {
			return nil
		}
		if n <= len(e.blob()) {
			return e.cache.drawOnReserve(size) // it will free as much as it takes
		}
	}
	return e.reserve(size)
}

// reserveExpiry checks that a key can be given an expiry.
func (e *entry) reserveExpiry() error {
	if e.record.Link() != 0 {
		return nil
	}
	return e.cache.drawOnReserve(0)
}

// reserveTransfer checks that the entry can get a copy of another's value, or with
// move the value itself.
func (e *entry) reserveTransfer(from *entry, move bool) error {
	size, o := recordSlack+len(e.key)+len(from.blob()), from.object()
	switch {
	case move:
		return e.cache.drawOnReserve(size)
	case o == nil:
		return e.reserve(size)
	case from.kind > streamKind:
		return e.reserveCustom(int(o.bytes()))
	}
	return e.reserve(size + int(o.bytes()+o.bytes()/8))
}

// reserveCustom checks that a custom value, which is on the Go heap, can grow by n bytes.
func (e *entry) reserveCustom(n int) error {
	a := e.arena()
	fits := n <= 0 || a.ReserveHeap(n, arena.Ordinary) || e.cache.mayDrawOnReserve() && a.ReserveHeap(n, arena.Overdraft)
	if !fits {
		return errNoMemory
	}
	if e.exists() {
		return nil
	}
	return e.reserve(len(e.key))
}

// reservePairs checks for keys or fields, and their values, by turns.
func (c *Cache) reservePairs(key []byte, pairs [][]byte) error {
	n := len(key)
	for i := 0; i < len(pairs); i += 2 {
		n += int(dict.Cost(len(pairs[i]), len(pairs[i+1]), true)) + entrySlack
		c.pool.meter().Step()
	}
	return c.reserve(n)
}

func (e *entry) reserveMembers(members [][]byte) error {
	n := len(e.key)
	for _, m := range members {
		n += int(dict.Cost(len(m), 0, false)) + entrySlack/2
		e.step(nil)
	}
	return e.reserve(n)
}

func (e *entry) reserveScored(members []Scored) error {
	n := len(e.key)
	for _, m := range members {
		n += ranked.Cost(len(m.Member)) + entrySlack/2
		e.step(nil)
	}
	return e.reserve(n)
}

func (e *entry) reserveElements(elems [][]byte) error {
	n := len(e.key)
	for _, elem := range elems {
		n += deque.PushCost(elem)
		e.step(nil)
	}
	return e.reserve(n)
}

// freeAllIfTight does at once the freeing that upkeep would spread out, if the system
// has run short. A write that follows a deletion then finds the memory.
func (p *Pool) freeAllIfTight() {
	if !p.arena.Tight() {
		return
	}
	for len(p.garbage) > 0 {
		p.collect()
		p.arena.EndEpoch()
	}
}
