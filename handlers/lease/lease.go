// Package lease lets clients in any language fill a cache without a stampede,
// and without a slow fill overwriting a newer change.
//
// Of the clients that miss a key with LEASE GET, one is handed a token and the
// others wait. That one computes the value and stores it with LEASE SET, which
// is refused if the key has been written or deleted since. If the lease runs out
// first, the next waiter is handed a new one.
package lease

import (
	"crypto/rand"
	"errors"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// Plugin returns the LEASE commands.
func Plugin() router.Plugin { return &plugin{tables: map[*groups.Group]*table{}} }

type plugin struct {
	host   *router.Host
	tables map[*groups.Group]*table
}

func (p *plugin) Start(h *router.Host) error {
	p.host = h
	return nil
}

const (
	defaultDuration = 10_000                          // milliseconds
	longest         = 100 * 365 * 24 * 60 * 60 * 1000 // keeps sums of times in range
)

func (p *plugin) Install(r *router.Router) {
	router.AddType(r, "time", func(word []byte) (int64, error) {
		n, err := router.ParseInt(word)
		if err == nil && (n <= 0 || n > longest) {
			return 0, errors.New("invalid expire time in 'lease' command")
		}
		return n, err
	})
	r = r.Sub("lease", router.Writes(), router.Yields(), router.Categories("string"))
	r.Handle("get :group :key<key> [px :ms<time>] [nowait]", p.get, router.Flags(router.Blocking), router.DeniedBy("get", "@read", "@blocking"), router.Frees(),
		router.Summary(`Return ["value", v], or ["lease", token] to one caller while the others wait; with NOWAIT those get ["busy", ms].`))
	r.Handle("set :group :key<key> :token :value [ex :seconds<time>|px :ms<time>]", p.set, router.DeniedBy("set"),
		router.Summary("Store a value if the lease still holds, and return 1; otherwise return 0."))
	r.Handle("drop :group :key<key> :token", p.drop, router.Frees(),
		router.Summary("Give up a lease, so that the next waiter gets one."))
}

func (p *plugin) get(c *router.Context) error {
	w := c.Reply()
	value, ok, err := c.Cache().Get(c.Bytes("key"))
	if err != nil {
		return err
	}
	if ok {
		w.Bulks([]byte("value"), value)
		return nil
	}

	l := p.find(c)
	switch {
	case l == nil:
		if l, err = p.grant(c, time.Duration(c.IntOr("ms", defaultDuration))*time.Millisecond); err == nil {
			w.Strings("lease", l.token)
		}
	case c.Has("nowait") || !c.CanWait():
		w.Array(2)
		w.String("busy")
		w.Int(max(1, l.expires.Sub(c.Now()).Milliseconds()))
	default:
		err = p.join(c, l.waiters)
	}
	return err
}

func (p *plugin) set(c *router.Context) error {
	if p.held(c) == nil {
		return c.ReplyInt(0)
	}
	var expiry int64
	if ms := c.Int("seconds")*1000 + c.Int("ms"); ms > 0 {
		expiry = c.Now().UnixMilli() + ms
	}
	// Like any write, this ends the lease.
	if err := c.Cache().SetUntil(c.Bytes("key"), c.Bytes("value"), expiry); err != nil {
		return err
	}
	return c.ReplyInt(1)
}

func (p *plugin) drop(c *router.Context) error {
	l := p.held(c)
	if l != nil {
		p.end(l)
	}
	return c.ReplyFlag(l != nil)
}

// A table holds the leases of one group.
type table struct {
	group         *groups.Group
	leases        map[string]*lease
	bytes         int
	stopObserving func()
}

// Leases are outside their group's budget, so they have a small one of their own.
const (
	bookBudget    = 16 << 20
	leaseOverhead = 320
)

type lease struct {
	table      *table
	key, token string
	expires    time.Time
	stopTimer  func()
	waiters    *queue
}

// find returns the lease on the command's key, or nil.
func (p *plugin) find(c *router.Context) *lease {
	if t := p.tables[c.Group()]; t != nil {
		return t.leases[string(c.Bytes("key"))]
	}
	return nil
}

// held returns the lease that the command's token stands for, or nil.
func (p *plugin) held(c *router.Context) *lease {
	if l := p.find(c); l != nil && l.token == c.String("token") && !c.Now().After(l.expires) {
		return l
	}
	return nil
}

func (p *plugin) grant(c *router.Context, term time.Duration) (*lease, error) {
	t, key := p.tables[c.Group()], c.String("key")
	if len(key) > bookBudget/2 || t != nil && t.bytes+len(key) > bookBudget {
		return nil, errors.New("the group has too many open leases")
	}
	if err := c.Host().ReserveGroup(c.Group(), int64(len(key)+leaseOverhead)); err != nil {
		return nil, err
	}
	if t == nil {
		t = p.open(c.Group())
	}
	l := &lease{table: t, key: key, token: rand.Text(), expires: c.Now().Add(term), waiters: new(queue)}
	l.stopTimer = c.Host().After(term, func() { p.end(l) })
	t.leases[key] = l
	t.bytes += len(key) + leaseOverhead
	return l, nil
}

func (p *plugin) open(g *groups.Group) *table {
	t := &table{group: g, leases: map[string]*lease{}}
	t.stopObserving = g.Cache().ObserveAttempts(func(key []byte, all bool) {
		if all {
			for _, l := range t.leases {
				p.end(l)
			}
		} else if l := t.leases[string(key)]; l != nil {
			p.end(l)
		}
	})
	p.tables[g] = t
	return t
}

// end voids a lease. Its waiters then ask again, in the order they came.
func (p *plugin) end(l *lease) {
	t := l.table
	l.stopTimer()
	delete(t.leases, l.key)
	t.bytes -= len(l.key) + leaseOverhead
	p.host.ChargeGroup(t.group, -int64(len(l.key)+leaseOverhead))
	if len(t.leases) == 0 {
		t.stopObserving()
		delete(p.tables, t.group)
	}
	p.resumeFirst(l.waiters)
}

var _ router.KeyForgetter = (*plugin)(nil)

// ForgetKeys implements [router.KeyForgetter].
func (p *plugin) ForgetKeys(gone func(key []byte) bool) {
	for _, t := range p.tables {
		for key, l := range t.leases {
			if gone([]byte(key)) {
				p.end(l)
			}
		}
	}
}
