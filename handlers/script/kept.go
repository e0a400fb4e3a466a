package script

// This file bounds what namespaces keep between commands: compiled scripts, function libraries,
// and the values that functions leave in their upvalues.
//
// The router says how much that may be: see [router.Host.ReserveGroup]. To stay within that, a
// namespace drops the scripts that came by EVAL, or has a namespace that holds more of those do so.

import (
	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

// dropStep is how much is dropped between two safe points.
const dropStep = 256 << 10

// account charges the namespace's group for what it keeps.
func (p *plugin) account(n *namespace) {
	size, droppable := int64(0), int64(0)
	if !n.dropped {
		droppable = n.scripts.size - n.scripts.pinned
		for _, spare := range n.spares {
			droppable += spare.size
		}
		size = droppable + n.scripts.pinned + n.functions.size
		for _, f := range n.inUse {
			if f != n.functions {
				size += f.size
			}
		}
	}
	p.droppable, n.droppable = p.droppable+droppable-n.droppable, droppable
	if size != n.charged {
		p.host.ChargeGroup(n.group, size-n.charged)
		n.charged = size
	}
}

// makeRoom drops what can be done without, until the namespace may keep so many more bytes. If
// that would not be enough, it drops nothing. It may yield.
func (p *plugin) makeRoom(n *namespace, more int64) error {
	for ; ; p.host.Yield() {
		p.account(n)
		victim, err := p.findVictim(n, more)
		if victim == nil {
			return err
		}
		victim.dropSome()
		p.account(victim)
	}
}

// findVictim returns the namespace that must drop something before n may keep more. That is nil
// if there is room, and nil with an error if none can be made.
func (p *plugin) findVictim(n *namespace, more int64) (victim *namespace, err error) {
	u := p.host.GroupUsage(n.group)
	if u.MaxPluginBytes == 0 || u.PluginBytes+more <= u.MaxPluginBytes {
		return nil, nil
	}
	gain := (p.droppable - n.droppable) / 2 // if all others dropped all that they can
	if u.MaxClientBytes > 0 {
		gain = min(gain, max(u.MaxClientBytes/2-u.MaxPluginBytes, 0))
	}
	if u.PluginBytes-n.droppable+more > u.MaxPluginBytes+gain {
		return nil, router.Errorf("OOM", "the group's scripts and functions cannot take more than %d bytes now; see maxclientbytes and maxmemory-clients", u.MaxPluginBytes)
	}
	victim = n
	if gain == 0 {
		return victim, nil
	}
	for _, other := range p.namespaces {
		if other.droppable > victim.droppable {
			victim = other
		}
	}
	return victim, nil
}

// dropSome drops a spare copy of the libraries, or else some of the scripts that came by EVAL.
func (n *namespace) dropSome() {
	if last := len(n.spares) - 1; last >= 0 {
		n.spares[last], n.spares = nil, n.spares[:last]
	} else {
		n.scripts.shrink(n.scripts.size-min(n.droppable/8+1, dropStep), 0)
	}
}

// keepState follows a call of a function. If the libraries now keep more than there is room for,
// they lose their state, as they would in a restart. The call itself has been answered, and may
// have written, so it cannot fail for that.
func (p *plugin) keepState(c *router.Context, n *namespace, f *functions) {
	const leastGrowth = 64 << 10
	f.called = true
	f.resize()
	if f.machine.Memory() > 2*f.measured+16*leastGrowth {
		p.account(n)
		p.measure(c, f)
	}
	if f.machine.Memory() <= f.checked+max(f.checked/16, leastGrowth) {
		return // which keeps the cost of measuring in proportion
	}
	p.account(n)
	if victim, err := p.findVictim(n, 0); victim == nil && err == nil {
		f.checked = f.machine.Memory()
		return
	}
	p.measure(c, f) // since the growth may be garbage
	f.checked = f.measured
	if err := p.makeRoom(n, 0); err != nil && f.measured > f.loaded+leastGrowth {
		p.host.Logger().Warn("function libraries have lost the values that they kept between calls, and will be loaded again",
			zap.String("group", n.group.Name()), zap.Int64("bytes", f.measured), zap.Error(err))
		*f = functions{stale: true, inUse: true}
	}
}

// measure finds how much of the memory of the libraries' machine is still in use.
func (p *plugin) measure(c *router.Context, f *functions) {
	if f.machine != nil {
		j := job{p: p, c: c}
		_ = f.machine.Run(j.limits(lua.NoLimit, nil), f.machine.Measure) // nothing in it can fail
		f.measured, f.checked = f.machine.Memory(), min(f.checked, f.machine.Memory())
	}
	f.resize()
}
