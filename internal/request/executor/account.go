package executor

// This file counts a connection's memory toward its group.

import (
	"sync"
	"sync/atomic"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// accountStep is how far a connection's memory may be from what its account has of it. It spares
// ordinary requests a counter that all of a group's connections share.
const accountStep = 4 << 10

// A charge is a connection's part of an account.
type charge struct {
	mu      sync.Mutex
	account *dispatch.Account // may be nil
	entered atomic.Int64      // bytes
	spared  atomic.Bool

	pinned        atomic.Bool // see dispatch.Link.Pin
	enteredPinned int64       // how much of entered is in the account's Pinned
}

// memory is all that the connection makes the server hold.
func (c *Conn) memory() int64 {
	return c.unparsed.Load() + c.queued.Load() + c.unsent.Load() - c.unsentPieces.Load() + c.held.Load()
}

// addUsed follows each change to one of the terms of memory.
func (c *Conn) addUsed(n int64) {
	c.budget.used.Add(n)
	memory, entered := c.memory(), c.charge.entered.Load()
	if max(memory-entered, entered-memory) >= accountStep || memory == 0 && entered != 0 {
		c.updateAccount()
	}
}

func (c *Conn) addHeld(n int64) {
	c.held.Add(n)
	c.addUsed(n)
}

func (c *Conn) updateAccount() {
	c.charge.mu.Lock()
	defer c.charge.mu.Unlock()
	memory := c.memory()
	if c.WasCut() {
		memory = 0 // it is on the way back, and nobody else need be cut for it
	}
	growth, account := memory-c.charge.entered.Swap(memory), c.charge.account
	if c.charge.pinned.Load() {
		c.enterPinned(memory)
	} else {
		c.enterPinned(0)
	}
	if account == nil {
		return
	}
	if used, limit := account.Used.Add(growth), account.Limit.Load(); growth > 0 && limit > 0 && used > limit {
		c.budget.accountOver.Store(true)
	}
}

// enterPinned records how much of the connection's memory is pinned. The caller holds charge.mu.
func (c *Conn) enterPinned(memory int64) {
	growth := memory - c.charge.enteredPinned
	c.charge.enteredPinned = memory
	if growth < 0 {
		c.budget.excused.Store(0)
	}
	if growth != 0 && c.charge.account != nil {
		c.charge.account.Pinned.Add(growth)
	}
}

// Pin implements [dispatch.Link].
func (l *link) Pin(on bool) {
	c := l.conn
	c.charge.pinned.Store(on)
	c.updateAccount()
	if a := c.charge.account; !on && a != nil && a.Limit.Load() > 0 && a.Used.Load() > a.Limit.Load() {
		c.budget.accountOver.Store(true)
	}
	if !on && (c.budget.needsEnforcing() || c.queued.Load()+c.unparsed.Load() >= int64(c.budget.inputWindow)) {
		l.markChanged() // see ReadMode
	}
}

// Spare implements [dispatch.Link].
func (l *link) Spare(on bool) { l.conn.charge.spared.Store(on) }

// SetAccount implements [dispatch.Link].
func (l *link) SetAccount(account *dispatch.Account) {
	c := l.conn
	c.charge.mu.Lock()
	c.enterPinned(0)
	if entered := c.charge.entered.Swap(0); c.charge.account != nil {
		c.charge.account.Used.Add(-entered)
	}
	c.charge.account = account
	c.charge.mu.Unlock()
	c.updateAccount()
}

// Charge implements [dispatch.Link].
func (l *link) Charge(n int) {
	c := l.conn
	c.addHeld(int64(n))
	if l.corks > 0 || n > 0 && c.budget.needsEnforcing() {
		l.markChanged()
	}
}

// countCorked counts the output of a corked link, which stays where it is.
func (k *consumer) countCorked(l *link, size int) {
	k.flushed, l.counted, l.splices.fresh = k.flushed-l.counted, 0, 0
	l.conn.addHeld(int64(size - l.corked))
	l.corked = size
}

// room is how much more the connection could hold before someone had to give way.
func (c *Conn) room() int64 {
	room := c.budget.total() - c.budget.used.Load()
	c.charge.mu.Lock()
	defer c.charge.mu.Unlock()
	if a := c.charge.account; a != nil && a.Limit.Load() > 0 {
		room = min(room, a.Limit.Load()-a.Used.Load())
	}
	return max(room, 0)
}

// makeRoom has the limits enforced as if the connection held n more bytes, before it takes them.
// It reports false if this connection is the one that gives way.
func (c *Conn) makeRoom(n int) bool {
	if int64(n) > c.room() {
		c.addHeld(int64(n))
		c.notifier.Notify()
		c.addHeld(-int64(n))
	}
	if c.WasCut() {
		c.intake.discard()
	}
	return !c.WasCut()
}
