package router

// This file keeps a unit from failing halfway for lack of memory. A command is either
// refused before its first write, or may take its group over the limit to finish. That is
// an overdraft, and the group is then in debt. A route or script that adds to a debt is a
// debtor, and is refused until the group is under its limit again, so debts are bounded.

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

const (
	// maxDebtors is how many routes and scripts may each grow a group that is in debt,
	// once. After that it takes only the commands that are flagged AllowOOM.
	maxDebtors = 16
	// largeWord is the length from which a word is taken to be a value to store.
	largeWord = 64 << 10
	// manyWords is the number from which a write's effect takes memory to speak of, at effectCost a word.
	manyWords  = 8 << 10
	effectCost = 104
	// wordCost is the most that a word takes in a cache beyond its bytes.
	wordCost = 96
	// defaultMaxExcess is for a server with no limit on its clients' memory.
	defaultMaxExcess = 256 << 20
)

// A debtor is a route, or one script of a Runner. A script may do several things, which
// its first write tells apart.
type debtor struct {
	route, firstWrite *Route
	script            uint64
	queued            bool // in a transaction
}

// An overdraft records that a command took a cache over its limit. The cache may belong
// to another group than the one that the command began in.
type overdraft struct {
	debtor debtor
	origin *tenant
	on     *cache.Cache
}

// overdraftState is what one command keeps to decide on overdrafts.
type overdraftState struct {
	origin      *tenant      // of the group that it resolved first
	latest      *cache.Cache // the latest cache that it has overdrawn
	firstWrite  *Route       // of the commands that it has run
	roomChecked bool         // see CheckRoom
	mayStore    int64        // the most that the words which CheckRoom has seen can take
}

// overdrafts is the host's record of all commands' overdrafts.
type overdrafts struct {
	inUnit        []overdraft
	seed          maphash.Seed
	owing         map[*tenant]struct{} // the tenants that have debtors
	nextForgiving dispatch.Time
}

// CheckRoom is for a handler that is about to [Context.Run] several commands, as EXEC
// does. It returns [cache.ErrOOM] if one of them may grow a group that is full.
// Otherwise they may all overdraw their groups, so that none fails halfway.
func (c *Context) CheckRoom(cmds []*Command) error {
	type need struct{ total, largest int64 }
	caches, cn := private.Of[cache.Pool](), c.conn
	var last *tenant
	var needs map[*tenant]need
	var current need

	selected := cn.selected
	defer func() { cn.selected = selected }()
	inner := Context{host: c.host, conn: cn, parent: c}
	for _, cmd := range cmds {
		c.host.meter.Step()
		inner.form, inner.req = cmd.form, &cmd.req
		if cmd.req.Err != nil || cmd.form.route.Is(Admin) {
			continue
		}
		if cmd.form.route.Is(SelectsGroup) {
			if g, err := c.FindGroup(string(cmd.req.Words[len(cmd.req.Words)-1])); err == nil {
				cn.Select(g)
			}
		}
		t := cn.chargedTenant(cmd.form, &cmd.req)
		if !inner.Is(MayReplicate) || !cn.mayUse(t.group.Name()) {
			continue
		}
		if inner.cannotBegin(t) {
			return cache.ErrOOM
		}
		if !inner.Is(Write) || inner.Is(AllowOOM) {
			continue
		}
		if t != last && last != nil { // most transactions stay in one group, and need no map
			if needs == nil {
				needs = map[*tenant]need{}
			}
			needs[last], current = current, needs[t]
		}
		size := inner.payloadSize()
		c.overdraft.mayStore += size + size/4 + wordCost*int64(len(cmd.req.Words))
		last, current = t, need{current.total + size, max(current.largest, size)}
		if !caches.HasRoom(t.group.Cache(), current.total, current.largest) {
			return cache.ErrOOM
		}
	}
	c.overdraft.roomChecked = true
	return nil
}

// payloadSize estimates what a command stores, from its words.
func (c *Context) payloadSize() (size int64) {
	if c.form.route.Is(Runner) {
		return 0
	}
	for _, word := range c.req.Words[1:] {
		size += int64(len(word))
	}
	return size
}

// isSmallSingleWrite is a short cut for the commands that admitRoom would let through.
func (c *Context) isSmallSingleWrite() bool {
	size := len(c.req.Words) * (largeWord / manyWords)
	for _, word := range c.req.Words {
		size |= len(word)
	}
	return size < largeWord && c.parent == nil && !c.form.route.Is(Runner) && len(c.host.overdrafts.owing) == 0
}

// admitRoom refuses a write that is to begin a unit, if the unit should not begin. A
// client's single write needs no more than this: its cache checks it exactly.
func (c *Context) admitMemory() error {
	caches, route := private.Of[cache.Pool](), c.form.route
	if route.Is(Admin) || c.req.Err != nil || !c.Is(Write) {
		return nil
	}
	if n := len(c.req.Words); n >= manyWords && !route.Is(Runner) && caches.IsObserved(c.host.pool) {
		// The effect is built once the write has begun, when it can no longer be refused.
		if err := c.checkWorking(n * effectCost); err != nil {
			return err
		}
	}
	if c.parent != nil && (caches.Changed(c.host.pool) || c.parent.mayOverdraw()) {
		return nil
	}
	c.host.forgiveDebtors()
	first := c.outermost()
	if first != c {
		first.overdraft.firstWrite = route
	}
	t := c.conn.chargedTenant(c.form, c.req)
	if !c.conn.mayUse(t.group.Name()) {
		return nil // it fails for that
	}
	refused := first.cannotBegin(first.origin())
	if (c.parent != nil || route.Is(Runner)) && !c.Is(AllowOOM) {
		refused = refused || !caches.HasRoom(t.group.Cache(), 0, 0)
	}
	if refused {
		return cache.ErrOOM
	}
	return nil
}

// cannotBegin reports whether the command has a value that its group could never hold,
// or is one of the group's debtors.
func (c *Context) cannotBegin(t *tenant) bool {
	caches := private.Of[cache.Pool]()
	for _, word := range c.req.Words {
		if len(word) >= largeWord && !caches.CouldHold(t.group.Cache(), int64(len(word))) && !c.Is(AllowOOM) {
			return true
		}
	}
	if len(t.debtors) == 0 {
		return false
	}
	c.host.forgive(t)
	return t.debtors[c.debtor()] != nil || len(t.debtors) >= maxDebtors && !c.form.route.Is(AllowOOM)
}

// forgive forgets the debtors of a tenant whose debts have been paid.
func (h *Host) forgive(t *tenant) {
	maps.DeleteFunc(t.debtors, func(_ debtor, on *cache.Cache) bool {
		return t.group.Dropped() || !private.Of[cache.Pool]().InDebt(on)
	})
	if len(t.debtors) == 0 {
		delete(h.overdrafts.owing, t)
	}
}

// forgiveDebtors looks at each tenant that has debtors now and then, since it may never write again.
func (h *Host) forgiveDebtors() {
	const period = 100 * time.Millisecond
	if o := &h.overdrafts; len(o.owing) > 0 && h.now >= o.nextForgiving {
		o.nextForgiving = h.now.Add(period)
		for t := range o.owing {
			h.forgive(t)
		}
	}
}

// mayOverdraw reports whether the command may overdraw a group with its first write.
func (c *Context) mayOverdraw() bool {
	for ; c != nil; c = c.parent {
		if c.overdraft.roomChecked || c.Is(AllowOOM) || c.form.route.Is(Runner) && c.Is(Write) {
			return true
		}
	}
	return false
}

// outermost returns the command that the client sent, alone or in a transaction.
func (c *Context) outermost() *Context {
	for c.parent != nil && !c.parent.overdraft.roomChecked {
		c = c.parent
	}
	return c
}

// origin is the group that the command began in, whatever it has selected since.
func (c *Context) origin() *tenant {
	if c.overdraft.origin != nil {
		return c.overdraft.origin
	}
	return c.conn.chargedTenant(c.form, c.req)
}

func (c *Context) debtor() debtor {
	d, script := debtor{route: c.form.route, firstWrite: c.overdraft.firstWrite, queued: c.parent != nil}, max(c.form.GroupAt, 0)+1
	if d.route.Is(Runner) && script < len(c.req.Words) {
		d.script = maphash.Bytes(c.host.overdrafts.seed, c.req.Words[script])
	}
	return d
}

// A lender is the host as the one who decides on writes that pass a group's limit.
type lender struct{ *Host }

// MaxExcess lets groups pass their budgets by half of maxmemory-clients in all, which clients then
// cannot have. A group with a quota stays within that, and leaves the others half of what is left.
// A transaction, whose commands were within the quota, may finish if its end will evict.
func (h lender) MaxExcess(of *cache.Cache, others int64, evictable bool) int64 {
	most := int64(cmp.Or(h.config.ClientMemoryLimit/2, defaultMaxExcess)) - others
	if t := h.tenantOfCache(of); t != nil && t.account.Limit.Load() > 0 {
		most = min(most/2, t.account.Limit.Load())
	}
	for c := h.current; c != nil && evictable; c = c.parent {
		most = max(most, c.overdraft.mayStore)
	}
	return most
}

func (h lender) SetExcess(total int64) {
	h.withheld.excess = total
	h.withhold()
}

// MayOverdraw is asked by a cache about each write that does not fit. Go code outside a
// command gets no overdraft: it has no client, and can act on the error.
func (h lender) MayOverdraw(on *cache.Cache, changed bool) bool {
	c := h.current
	if c == nil || !changed && !c.mayOverdraw() {
		return false
	}
	if !changed && c.parent == nil && c.form.route.Is(AllowOOM) {
		return !private.Of[cache.Pool]().InDebt(on) // this write can be refused, so the route need not be
	}
	first := c.outermost()
	if first.overdraft.latest != on {
		first.overdraft.latest = on
		o := overdraft{first.debtor(), first.origin(), on}
		if !slices.Contains(h.overdrafts.inUnit, o) {
			h.overdrafts.inUnit = append(h.overdrafts.inUnit, o)
		}
	}
	return true
}

// noteDebtors is called at the end of a unit that has overdrawn.
func (h *Host) noteDebtors() {
	grew := map[*cache.Cache]bool{}
	for _, o := range h.overdrafts.inUnit {
		if _, asked := grew[o.on]; !asked {
			grew[o.on] = private.Of[cache.Pool]().DebtGrew(o.on)
		}
		if !grew[o.on] {
			continue
		}
		if o.origin.debtors == nil {
			o.origin.debtors = map[debtor]*cache.Cache{}
		}
		o.origin.debtors[o.debtor], h.overdrafts.owing[o.origin] = o.on, struct{}{}
	}
	h.overdrafts.inUnit = nil
}
