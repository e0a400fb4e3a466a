package lua

// This file counts a script's memory. Go's collector frees it, and says nothing of whose it
// was. So the machine adds up what it allocates, garbage included, and claims that from its
// host beforehand. When the sum nears a limit, a census finds how much is still in reach.

import "math"

const (
	// NoLimit is a value of [Limits].Memory that no run reaches.
	NoLimit = unlimited

	unlimited   = math.MaxInt64 / 2
	cellBytes   = 24
	threadBytes = 128
	// stringSlack is about what Go's allocator adds to a short string.
	stringSlack = 8
	// goCallBytes is about what Go's stack grows by for a call through Go, such as pcall's.
	goCallBytes = 2 << 10
	// libraryBytes is about what the libraries take, which is not the script's doing.
	libraryBytes = 48 << 10
	// claimStep is the least that a claim grows by. A run has that much without a claim, so
	// an ordinary script never asks its host.
	claimStep = 64 << 10
)

type memory struct {
	allocated int64 // what was in reach at the last count, and all since
	live      int64 // at the last count
	initial   int64 // what had been allocated as the run began
	claimed   int64 // from the host, beyond that
	countAt   int64 // the value of allocated at which to count next
	reviewAt  int64 // the least of countAt and what the claim covers
	held      int   // as in a frame, for the body of Run
	counts    uint32
}

func (m *Machine) beginClaiming() {
	m.initial, m.claimed, m.held = m.allocated, 0, 0
	m.planCount()
}

// planCount sets when to count next. Counts are a quarter of the limit apart at least,
// which keeps their cost in proportion, so a script may pass the limit by that much.
func (m *Machine) planCount() {
	m.countAt = max(m.limits.Memory+libraryBytes, m.live+m.limits.Memory/4)
	m.planReview()
}

func (m *Machine) planReview() {
	m.reviewAt = m.countAt
	if m.limits.Host != nil {
		m.reviewAt = min(m.countAt, m.initial+max(m.claimed, claimStep))
	}
}

// charge accounts for n bytes that are about to be allocated. It may end the run.
func (m *Machine) charge(n int) {
	if m.allocated+int64(n) > m.reviewAt {
		m.review(int64(n))
	}
	m.Spend(8 + int(uint(n)/bytesPerStep))
	m.allocated += int64(n)
	if held := m.holder(); held != nil {
		*held += n
	}
}

// holder returns the count of the bytes that the running Go code has allocated, which a census
// could not find. It is nil in a Lua function, which has all its values on the stack.
func (m *Machine) holder() *int {
	t := m.running
	switch {
	case t == nil || len(t.frames) == 0:
		return &m.held
	case t.frame().function.proto == nil:
		return &t.frame().held
	}
	return nil
}

// letGo notes that n bytes which the running Go code allocated are garbage now.
func (m *Machine) letGo(n int) {
	if held := m.holder(); held != nil {
		*held = max(*held-n, 0)
	}
}

// review makes sure of room for n more bytes, or ends the run.
func (m *Machine) review(n int64) {
	host, counted := m.limits.Host, false
	// Garbage may take no more than half of the host's room, since the script's own commands
	// and other clients need some too. As above, counts are kept some way apart.
	recent := m.allocated - m.live
	isCrowding := host != nil && recent > m.live/16 && recent+n+m.spare() > host.Room()
	if isCrowding || m.allocated+n > m.countAt {
		m.collect(false)
		counted = true
		if m.allocated+n > m.limits.Memory+libraryBytes {
			m.Halt(ErrMemory)
		}
	}
	if host != nil {
		m.claim(n, counted)
	}
}

// spare is how much more is claimed than is needed now. A run that cannot have so much would
// spend all its time in counting.
func (m *Machine) spare() int64 { return max(m.allocated/16, claimStep) }

// claim asks the host for n more bytes than have been allocated, or ends the run.
func (m *Machine) claim(n int64, counted bool) {
	for ; ; counted = true {
		bytes := max(m.allocated+n+m.spare()-m.initial, 0)
		err := m.limits.Host.Claim(bytes)
		if err == nil {
			m.claimed = bytes
			m.planReview()
			return
		}
		if counted {
			m.Halt(err)
		}
		m.collect(false)
	}
}

// Shed gives back the claim on all that the results of [Machine.Call] do not reach. It is for
// the body of a run, after its last call.
func (m *Machine) Shed() {
	clear(m.main.stack[m.main.top:])
	m.collect(false)
	if bytes := max(m.allocated-m.initial, 0); bytes < m.claimed && m.limits.Host.Claim(bytes) == nil {
		m.claimed = bytes
		m.planReview()
	}
}

// descend charges for Go's stack, which has to be so many calls deep.
func (m *Machine) descend(depth int) {
	if depth >= m.deepest {
		m.chargeGoStack(depth)
	}
}

func (m *Machine) chargeGoStack(depth int) {
	const step = 16
	more := depth + step - m.deepest
	m.charge(more * goCallBytes)
	m.letGo(more * goCallBytes) // a census goes by m.deepest
	m.deepest += more
}

// Make returns an empty slice with room for n elements. It counts as the run's memory until
// the Go function that asks for it returns.
func Make[T any](m *Machine, n int) []T {
	m.charge(n * sizeOf[T]())
	return allocate[T](m, 0, n)
}
