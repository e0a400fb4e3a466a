package evict

const (
	// ticksPerTurn is how many ticks pass during n uses of a cache of n keys.
	ticksPerTurn = 32
	// usesPerAdd is how many uses each added key lets the clock count.
	usesPerAdd = 16
)

// A clock measures time in uses of the cache, scaled by its size, so that an age
// means the same at a thousand keys as at ten million and fits in few bits.
//
// It runs only as long as keys are being added. A cache that nearly always hits
// would otherwise age its idle keys past what a stamp can hold, and forget their
// order before the first eviction needed it.
type clock struct {
	now    uint32
	uses   int // counted since the last tick
	credit int // uses that may still be counted
}

// added counts the addition of a key to a cache of n keys.
func (c *clock) added(n int) {
	c.credit = min(c.credit+usesPerAdd, usesPerAdd*(n+1))
	c.used(n)
}

// used counts one use of a cache of n keys.
func (c *clock) used(n int) {
	if c.credit == 0 {
		return
	}
	c.credit--
	c.uses++
	if c.uses*ticksPerTurn >= n {
		c.uses = 0
		c.now++
	}
}

// since returns the ticks, with their fraction, from an earlier reading in a
// cache of about n keys.
func (c *clock) since(then clock, n int) float32 {
	usesPerTick := (n + ticksPerTurn - 1) / ticksPerTurn
	return max(0, float32(c.now-then.now)+float32(c.uses-then.uses)/float32(usesPerTick))
}
