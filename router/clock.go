package router

import (
	"math"
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// A clock derives the date from the monotonic reading that ends each command,
// so that a command costs one reading and not two.
type clock struct {
	now       dispatch.Time
	offset    int64         // Unix nanoseconds, less the monotonic reading
	nextSync  dispatch.Time // when to look at the date again
	stopwatch dispatch.Stopwatch
}

// syncInterval bounds how late a step of the system's date is noticed.
const syncInterval = 100 * time.Millisecond

// ReadClock returns the date at this instant, as finely as the clock has it.
// Expiry goes by [Host.Now], which has whole milliseconds and is cheaper.
func (h *Host) ReadClock() time.Time {
	if h.config.Clock != nil {
		return h.config.Clock()
	}
	return time.Now()
}

func (h *Host) monotonic() dispatch.Time {
	if h.config.Monotonic != nil {
		return h.config.Monotonic()
	}
	return h.stopwatch.Now()
}

func (h *Host) setTime(now dispatch.Time) {
	h.now = now
	if h.config.Clock != nil {
		h.pool.SetNow(h.config.Clock().UnixMilli())
		return
	}
	if now >= h.nextSync {
		h.offset, h.nextSync = time.Now().UnixNano()-int64(dispatch.Now()), now.Add(syncInterval)
	}
	h.pool.SetNow((h.offset + int64(now)) / int64(time.Millisecond))
}

// upkeepDue returns when the caches next need upkeep.
func (h *Host) upkeepDue() dispatch.Time {
	due := h.pool.Due()
	if due == math.MaxInt64 {
		return dispatch.Never
	}
	if due <= h.pool.Now() {
		return h.now
	}
	// Looking again each minute notices a step of the date, and cannot overflow.
	return h.now.Add(time.Duration(min(due-h.pool.Now(), 60_000)) * time.Millisecond)
}
