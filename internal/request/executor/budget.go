package executor

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/respmux/respmux/internal/request/resp"
)

const (
	// A connection may run this far ahead, in each direction, before it is made
	// to wait. The limits are for when waiting cannot help.
	window     = 1 << 20
	turnOutput = 64 << 10
)

// Limits bound the connections of a [Budget]. All must be positive.
type Limits struct {
	WordSize, Words, InlineSize int // as in resp.RequestLimits

	Input, Output int // bytes pending for one connection
	Total         int // bytes pending for all; see Budget.Exceeded
}

// A Budget holds the limits of a set of connections, and counts their memory.
type Budget struct {
	limits                    Limits
	inputWindow, outputWindow int
	turnOutput                int

	withheld *atomic.Int64 // of the total limit; see dispatch.Loop.Withhold
	excused  atomic.Int64  // pinned bytes that Enforce last found not to count

	used atomic.Int64
	cuts atomic.Uint64

	accountOver atomic.Bool // an account has passed its limit since the last Enforce
	enforcing   sync.Mutex
}

// NewBudget returns a budget with nothing used.
func (e *Executor) NewBudget(limits Limits) *Budget {
	b := &Budget{
		limits:       limits,
		withheld:     &e.withheld,
		inputWindow:  min(window, limits.Input/2+1),
		outputWindow: min(window, limits.Output/2+1),
	}
	b.turnOutput = min(turnOutput, b.outputWindow)
	return b
}

// localBudget is for callers in this process, who answer for their own memory.
func (e *Executor) localBudget() *Budget {
	return e.NewBudget(Limits{Input: math.MaxInt, Output: math.MaxInt32, Total: math.MaxInt})
}

// Used is the sum of [Conn.Pending] over the connections, and of what the engine holds for them.
func (b *Budget) Used() int { return int(b.used.Load()) }

// Exceeded reports whether the connections together are over the total limit.
// It is for their owner to call [Budget.Enforce].
func (b *Budget) Exceeded() bool { return b.used.Load()-b.excused.Load() > b.total() }

// total is the limit on all connections that is in force.
func (b *Budget) total() int64 { return int64(b.limits.Total) - b.withheld.Load() }

// Cuts counts the connections that were closed for exceeding a limit.
func (b *Budget) Cuts() uint64 { return b.cuts.Load() }

// halfUsed reports that over half of the total limit is in use, so that reading
// ahead would risk it.
func (b *Budget) halfUsed() bool { return b.used.Load() > b.total()/2 }

func (b *Budget) requestLimits() resp.RequestLimits {
	l := b.limits
	return resp.RequestLimits{WordSize: l.WordSize, Words: l.Words, InlineSize: l.InlineSize, CommandSize: l.Input}
}
