package executor

// This file counts a connection's memory toward its group, and chooses who gives way.

import (
	"fmt"
	"iter"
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
}

// memory is all that the connection makes the server hold.
func (c *Conn) memory() int64 {
	return c.unparsed.Load() + c.queued.Load() + c.unsent.Load() + c.held.Load()
}

// addUsed follows each change to one of the terms of memory.
func (c *Conn) addUsed(n int64) {
	c.budget.used.Add(n)
	memory, entered := c.memory(), c.charge.entered.Load()
	if max(memory-entered, entered-memory) >= accountStep || memory == 0 && entered != 0 {
		c.updateAccount()
	}
}

func (c *Conn) updateAccount() {
	c.charge.mu.Lock()
	defer c.charge.mu.Unlock()
	memory := c.memory()
	if c.WasCut() {
		memory = 0 // it is on the way back, and nobody else need be cut for it
	}
	growth, account := memory-c.charge.entered.Swap(memory), c.charge.account
	if account == nil {
		return
	}
	if used, limit := account.Used.Add(growth), account.Limit.Load(); growth > 0 && limit > 0 && used > limit {
		c.budget.accountOver.Store(true)
	}
}

// Spare implements [dispatch.Link].
func (l *link) Spare(on bool) { l.conn.charge.spared.Store(on) }

// SetAccount implements [dispatch.Link].
func (l *link) SetAccount(account *dispatch.Account) {
	c := l.conn
	c.charge.mu.Lock()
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
	c.held.Add(int64(n))
	c.addUsed(int64(n))
	if l.corks > 0 || n > 0 && c.budget.needsEnforcing() {
		l.markChanged()
	}
}

// countCorked counts the output of a corked link, which stays where it is.
func (k *consumer) countCorked(l *link, size int) {
	k.flushed, l.counted = k.flushed-l.counted, 0
	l.conn.held.Add(int64(size - l.corked))
	l.conn.addUsed(int64(size - l.corked))
	l.corked = size
}

func (b *Budget) needsEnforcing() bool { return b.Exceeded() || b.accountOver.Load() }

// Enforce cuts connections until every account, and their total, is within its limit. The
// largest connection of the account that holds the most goes first, and spared ones last. Conns is called only if a
// limit has been passed, and must yield each of the budget's connections.
func (b *Budget) Enforce(conns iter.Seq[*Conn]) {
	if !b.needsEnforcing() {
		return
	}
	b.enforcing.Lock()
	defer b.enforcing.Unlock()
	b.accountOver.Store(false)
	for b.cutOne(conns) {
	}
}

// An accountSum is the memory of an account's connections that have not been cut.
type accountSum struct {
	bytes, most int64
	largest     *Conn
	spared      bool // all of them are
}

func (b *Budget) cutOne(conns iter.Seq[*Conn]) (cut bool) {
	sums, total := map[*dispatch.Account]*accountSum{}, int64(0)
	for c := range conns {
		memory := c.memory()
		if memory == 0 || c.WasCut() {
			continue
		}
		c.charge.mu.Lock()
		account := c.charge.account
		c.charge.mu.Unlock()
		if sums[account] == nil {
			sums[account] = new(accountSum)
		}
		sum := sums[account]
		sum.bytes, total = sum.bytes+memory, total+memory
		if spared := c.charge.spared.Load(); sum.largest == nil || sum.spared && !spared || sum.spared == spared && memory > sum.most {
			sum.most, sum.largest, sum.spared = memory, c, spared
		}
	}
	largest := &accountSum{spared: true}
	for account, sum := range sums {
		if account != nil && account.Limit.Load() > 0 && sum.bytes > account.Limit.Load() {
			sum.largest.Cut(fmt.Errorf("the group's clients have more than maxclientbytes, %d bytes, pending, and this one has the most", account.Limit.Load()))
			return true
		}
		if largest.spared && !sum.spared || largest.spared == sum.spared && sum.bytes > largest.bytes {
			largest = sum
		}
	}
	if total <= int64(b.limits.Total) {
		return false
	}
	largest.largest.Cut(fmt.Errorf("clients together have more than the limit of %d bytes pending, and this one has the most", b.limits.Total))
	return true
}
