package router

// This file keeps a lack of memory from tearing a unit. A command is refused before its
// first write, or else may overdraw its group to finish. So that overdrafts cannot add
// up without end, one that grows a group which is in debt is refused until it is not.

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
)

const (
	// maxDebtors is how many routes and scripts may each grow a group that is in debt,
	// once. After that it takes only the commands that are flagged AllowOOM.
	maxDebtors = 16
	// largeWord is the length from which a word is taken to be a value to store.
	largeWord = 64 << 10
)

// A debtor is a route, or one script of a Runner. A script may do several things, which
// its first write tells apart.
type debtor struct {
	route, firstWrite *Route
	script            uint64
	queued            bool // in a transaction
}

// An overdraft is a command's, from its own group, on the same or another.
type overdraft struct {
	debtor debtor
	origin *tenant
	on     *cache.Cache
}

// overdrafts is the host's record of them.
type overdrafts struct {
	inUnit    []overdraft
	seed      maphash.Seed
	anyDebtor bool // there has been one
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
		inner.form, inner.req = cmd.form, &cmd.req
		if cmd.req.Err != nil || cmd.form.route.Is(Admin) {
			continue
		}
		if cmd.form.route.Is(SelectsGroup) {
			if g, err := c.FindGroup(string(cmd.req.Words[len(cmd.req.Words)-1])); err == nil {
				cn.Select(g)
			}
		}
		t := cn.payer(cmd.form, &cmd.req)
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
		last, current = t, need{current.total + size, max(current.largest, size)}
		if !caches.HasRoom(t.group.Cache(), current.total, current.largest) {
			return cache.ErrOOM
		}
	}
	c.roomChecked = true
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
	size := 0
	for _, word := range c.req.Words {
		size |= len(word)
	}
	return size < largeWord && c.parent == nil && !c.form.route.Is(Runner) && !c.host.overdrafts.anyDebtor
}

// admitRoom refuses a write that is to begin a unit, if the unit should not begin. A
// client's single write needs no more than this: its cache checks it exactly.
func (c *Context) admitRoom() error {
	caches, route := private.Of[cache.Pool](), c.form.route
	if route.Is(Admin) || c.req.Err != nil || !c.Is(Write) {
		return nil
	}
	if c.parent != nil && (caches.Changed(c.host.pool) || c.parent.mayOverdraw()) {
		return nil
	}
	first := c.outermost()
	if first != c {
		first.firstWrite = route
	}
	t := c.conn.payer(c.form, c.req)
	refused := first.cannotBegin(first.origin())
	if (c.parent != nil || route.Is(Runner)) && !c.Is(AllowOOM) {
		refused = refused || !caches.HasRoom(t.group.Cache(), 0, 0)
	}
	if refused && c.conn.mayUse(t.group.Name()) {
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
	maps.DeleteFunc(t.debtors, func(_ debtor, on *cache.Cache) bool { return !caches.InDebt(on) })
	return t.debtors[c.debtor()] != nil || len(t.debtors) >= maxDebtors && !c.form.route.Is(AllowOOM)
}

// mayOverdraw reports whether the command may overdraw a group with its first write.
func (c *Context) mayOverdraw() bool {
	for ; c != nil; c = c.parent {
		if c.roomChecked || c.Is(AllowOOM) || c.form.route.Is(Runner) && c.Is(Write) {
			return true
		}
	}
	return false
}

// outermost returns the command that the client sent, alone or in a transaction.
func (c *Context) outermost() *Context {
	for c.parent != nil && !c.parent.roomChecked {
		c = c.parent
	}
	return c
}

// origin is the group that the command began in, whatever it has selected since.
func (c *Context) origin() *tenant {
	if c.began != nil {
		return c.began
	}
	return c.conn.payer(c.form, c.req)
}

func (c *Context) debtor() debtor {
	d, script := debtor{route: c.form.route, firstWrite: c.firstWrite, queued: c.parent != nil}, max(c.form.GroupAt, 0)+1
	if d.route.Is(Runner) && script < len(c.req.Words) {
		d.script = maphash.Bytes(c.host.overdrafts.seed, c.req.Words[script])
	}
	return d
}

// lend is asked by a cache about each write that does not fit. Go code outside a
// command gets no overdraft: it has no client, and can act on the error.
func (h *Host) lend(on *cache.Cache, changed bool) bool {
	c := h.current
	if c == nil || !changed && !c.mayOverdraw() {
		return false
	}
	if !changed && c.parent == nil && c.form.route.Is(AllowOOM) {
		return !private.Of[cache.Pool]().InDebt(on) // this write can be refused, so the route need not be
	}
	first := c.outermost()
	if first.overdrew != on {
		first.overdrew = on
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
		o.origin.debtors[o.debtor], h.overdrafts.anyDebtor = o.on, true
	}
	h.overdrafts.inUnit = nil
}
