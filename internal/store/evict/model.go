package evict

import "slices"

const (
	// Evidence fades over about so many cache-fulls of new keys: all of it, and
	// that on which distrust goes.
	longMemory  = 25
	shortMemory = 0.25
	// priorReuses is how many observed reuses priorRate counts for.
	priorReuses = 0.5
	// A key that has been reused is worth at least this share of its priorRate,
	// so that it is not given up for a scan merely because both are idle.
	benefitOfDoubt = 0.01
)

// A model learns how soon keys of each class and age are used again, and from
// that what each is worth.
type model struct {
	// Reuses over waits, in key-ticks, is the rate at which keys of a class are
	// used again at an age. Both fade, so that it follows the workload.
	reuses [classes][bands]float64 // counted one by one, past where a float32 stalls
	waits  [classes][bands]float32
	worth  [classes][bands]float32
	next   class // to be revised

	// Newcomers are also judged by the recent past alone: see distrust.
	newcomers struct {
		rate, worth      [bands]float32
		reused, expected float32
	}
}

func newModel() *model {
	m := new(model)
	for range classes {
		m.revise(0)
	}
	return m
}

// priorRate is the rate of reuse assumed in the absence of evidence. It falls
// with age, which makes for LRU within a class, and rises with past reuses.
func priorRate(c class, age uint32) float32 {
	weight := float32(0.05)
	if c != newcomer {
		weight = 0.3 * float32(1+c.reuses())
	}
	return weight / float32(age+4)
}

// reused records that a key was used again.
func (m *model) reused(c class, age uint32) {
	m.reuses[c][bandOf(age)]++
	if c == newcomer {
		m.newcomers.reused++
	}
}

// waited records that keys went unused for so many key-ticks.
func (m *model) waited(c class, age uint32, keyTicks float32) {
	band := bandOf(age)
	m.waits[c][band] += keyTicks
	if c == newcomer {
		m.newcomers.expected += keyTicks * m.newcomers.rate[band]
	}
}

// learn brings the model up to date, given the share of the cache that is new
// since the last call.
func (m *model) learn(share float32) {
	m.revise(min(share*classes, 1) / longMemory)
	m.distrust(min(share/shortMemory, 0.25))
}

// revise works out the worth of the next class in turn, and fades its evidence.
func (m *model) revise(fade float32) {
	c := m.next
	m.next = (c + 1) % classes
	var rate [bands]float32
	for b := range bands {
		priorWaits := priorReuses / priorRate(c, bandStart(b))
		rate[b] = (float32(m.reuses[c][b]) + priorReuses) / (m.waits[c][b] + priorWaits)
		m.reuses[c][b] *= float64(1 - fade)
		m.waits[c][b] *= 1 - fade
	}
	m.worth[c] = bestYields(&rate)
	if c == newcomer {
		if m.newcomersNeverReturn() {
			// With no reuse to learn from, the youngest would go only because
			// most is known of them. Whoever wrote them expects the oldest to go.
			least := slices.Min(m.worth[c][:])
			for b := range bands {
				m.worth[c][b] = least * priorRate(c, bandStart(b)) / priorRate(c, 0)
			}
		}
		m.newcomers.rate, m.newcomers.worth = rate, m.worth[c]
		return
	}
	for b := range bands {
		m.worth[c][b] = max(m.worth[c][b], benefitOfDoubt*priorRate(c, bandStart(b)))
	}
}

// newcomersNeverReturn reports whether their reuses are as few as the false
// matches of ghosts would give. Each waits about one tick in the first band.
func (m *model) newcomersNeverReturn() bool {
	const noise = 0.006 // three times their rate
	var reuses float64
	for _, n := range m.reuses[newcomer] {
		reuses += n
	}
	return reuses < priorReuses+noise*float64(m.waits[newcomer][0])
}

// distrust marks newcomers down as far as their recent reuses have fallen short
// of those expected. That is how a scan begins, and the long memory would take
// several cache-fulls to notice.
func (m *model) distrust(fade float32) {
	n := &m.newcomers
	trust := min((n.reused+1)/(n.expected+1), 1)
	for b, worth := range n.worth {
		m.worth[newcomer][b] = worth * trust
	}
	n.reused *= 1 - fade
	n.expected *= 1 - fade
}

// bestYields returns, for a key in each band, the most hits for each tick of
// residence that it can be expected to give, over all the ages at which it might
// be given up on. This is its Gittins index.
func bestYields(rate *[bands]float32) (yields [bands]float32) {
	// The chance that a key entering a band is reused in it, and its mean stay.
	var chance, stay [bands]float32
	for b := range bands {
		width := float32(bandStart(b+1) - bandStart(b))
		x := rate[b] * width
		stay[b] = width * (1 + x/2) / (1 + x + x*x/2) // (1 - exp(-x)) / rate, nearly
		chance[b] = rate[b] * stay[b]
	}
	for from := range bands {
		var hits, ticks float32
		waiting := float32(1)
		for b := from; b < bands && waiting > 0.001; b++ {
			hits += waiting * chance[b]
			ticks += waiting * stay[b]
			waiting -= waiting * chance[b]
			if hits > yields[from]*ticks {
				yields[from] = hits / ticks
			}
		}
	}
	return yields
}
