package evict

import "math/bits"

// A history is all that Adaptive knows of a key: the time of its last use, above
// its class.
type history uint32

const classBits = 4

func newHistory(now uint32, c class) history { return history(now<<classBits) | history(c) }

// fromNote restores a history of which a ghost kept only the low noteBits.
func fromNote(note, now uint32) history {
	age := (now - note>>classBits) & (noteMask >> classBits)
	return newHistory(now-age, history(note).class())
}

func (h history) class() class { return class(h % classes) }

// age is the ticks since the last use.
func (h history) age(now uint32) uint32 {
	return (now - uint32(h)>>classBits) << classBits >> classBits
}

// A class gathers keys with a like past. Besides newcomer there is one for each
// number of reuses from 1 to maxReuses or more, and each length of the last gap
// between uses: short, middling or long.
type class uint8

const (
	classes   = 1 << classBits
	gaps      = 3
	maxReuses = (classes - 1) / gaps

	newcomer class = 0 // used once, as far as is known
)

func (c class) reuses() class { return (c + gaps - 1) / gaps }

// after returns the class of a key that is used again at the given age.
func (c class) after(age uint32) class {
	next := 1 + min(c.reuses(), maxReuses-1)*gaps
	if age >= ticksPerTurn/2 {
		next++
	}
	if age >= 4*ticksPerTurn {
		next++
	}
	return next
}

const (
	// Ages are counted in bands: four to each doubling, and older ages than
	// maxAge in the last.
	bands  = 40
	maxAge = 1<<(bands/4+1) - 1
)

func bandOf(age uint32) int {
	age = min(age, maxAge)
	shift := bits.Len32(age|4) - 3
	return 4*shift + int(age>>shift)
}

// bandStart is the lowest age in a band.
func bandStart(band int) uint32 {
	if band < 4 {
		return uint32(band)
	}
	return uint32(4+band%4) << (band/4 - 1)
}
