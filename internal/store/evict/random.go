package evict

import (
	"math/bits"
	"math/rand/v2"
)

// Random evicts any key with equal probability. It keeps nothing for each key.
type Random struct {
	dice  dice
	n     int
	spare uint32 // the key last added or touched
}

// NewRandom returns an empty Random.
func NewRandom(seed uint64) *Random { return &Random{dice: newDice(seed), spare: noKey} }

// Add introduces a key.
func (p *Random) Add(uint64) {
	p.spare = uint32(p.n)
	p.n++
}

// Touch records a use of a key.
func (p *Random) Touch(id int) { p.spare = uint32(id) }

// Remove forgets a key.
func (p *Random) Remove(id int, _ uint64, _ bool) {
	p.n--
	p.spare = renumber(p.spare, id, p.n)
}

// Victim names the key to evict.
func (p *Random) Victim() int {
	if p.n == 1 || p.spare == noKey {
		return p.dice.roll(p.n)
	}
	return (int(p.spare) + 1 + p.dice.roll(p.n-1)) % p.n
}

// dice is a seeded generator that can be held by value.
type dice struct{ pcg rand.PCG }

func newDice(seed uint64) dice { return dice{*rand.NewPCG(seed, seed)} }

// roll returns a number from 0 to n-1.
func (d *dice) roll(n int) int {
	hi, _ := bits.Mul64(d.pcg.Uint64(), uint64(n))
	return int(hi)
}
