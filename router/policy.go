package router

import (
	"math/rand/v2"

	"github.com/respmux/respmux/cache"
)

// AddPolicy adds an eviction policy that groups can choose by name. NewPolicy is
// called for each group that does. A name that is taken stops the server's start.
// If a policy panics, that is logged, and its group evicts at random until it is
// cleared or given another policy.
func (r *Router) AddPolicy(name string, newPolicy func() cache.Policy) {
	r.mustBeOpen()
	r.hooks.extensions = append(r.hooks.extensions, func(h *Host) error {
		if newPolicy == nil {
			return h.pool.AddPolicy(name, nil) // for its error
		}
		return h.pool.AddPolicy(name, func() cache.Policy {
			p := &safePolicy{host: h, name: name}
			h.safely(func() { p.inner = newPolicy() })
			return p
		})
	})
}

// A safePolicy keeps a plugin's panic from unwinding through a table that is
// halfway through a change.
type safePolicy struct {
	host  *Host
	name  string
	inner cache.Policy // nil once it has panicked
	keys  int
}

func (p *safePolicy) try(call func()) {
	if p.inner == nil {
		return
	}
	defer func() {
		if v := recover(); v != nil {
			p.inner = nil
			p.host.logFault(newFault("the eviction policy "+p.name+" panicked, so its group now evicts at random", v), "")
		}
	}()
	call()
}

func (p *safePolicy) Add(hash uint64) {
	p.keys++
	p.try(func() { p.inner.Add(hash) })
}

func (p *safePolicy) Touch(id int) { p.try(func() { p.inner.Touch(id) }) }

func (p *safePolicy) Remove(id int, hash uint64, evicted bool) {
	p.keys--
	p.try(func() { p.inner.Remove(id, hash, evicted) })
}

func (p *safePolicy) Victim() (id int) {
	p.try(func() { id = p.inner.Victim() })
	if p.inner == nil {
		return rand.IntN(p.keys)
	}
	return id
}
