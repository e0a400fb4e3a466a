package connection

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/respmux/respmux/router"
)

const (
	reservedSlots      = 16
	extraClientTimeout = 3 * time.Second
)

var errMaxClients = errors.New("max number of clients reached")

// admission is the state of the setting maxclients.
type admission struct {
	maxClients int
	clients    int            // how many are within the limit
	extras     []*extraClient // oldest first
	rejected   int64
}

// An extraClient is a client beyond maxclients, in one of the reserved slots. It may run
// health checks and administrative commands, but not reach data. Otherwise applications
// that share the administrator's password would fill those slots too.
type extraClient struct {
	conn       *router.Conn
	triedAdmin bool // it has tried to log in, or to administer
	stopTimer  func()
}

// rejection marks a client that got no slot, and is about to be disconnected.
type rejection struct{ rejected bool }

func (p *plugin) setMaxClients(n int) {
	p.maxClients = n
	p.promoteExtras()
}

// admit gives a new client an ordinary slot, or else a reserved one. A client in a reserved
// slot is disconnected after extraClientTimeout, unless it is an administrator.
func (p *plugin) admit(conn *router.Conn) {
	if conn.InProcess() {
		return
	}
	if p.clients < p.maxClients {
		p.clients++
		return
	}
	if len(p.extras) == reservedSlots {
		p.rejectWithError(p.chooseExtraToDrop())
	}
	extra := &extraClient{conn: conn}
	extra.stopTimer = p.host.After(extraClientTimeout, func() {
		if !p.isAdministrator(extra) {
			p.rejectWithError(extra)
		}
	})
	p.extras = append(p.extras, extra)
}

// chooseExtraToDrop picks the extra client to disconnect when the reserved slots are full,
// so that a health check always gets in. That is the oldest one that is not an
// administrator, or else the one that has been idle longest.
func (p *plugin) chooseExtraToDrop() *extraClient {
	if i := slices.IndexFunc(p.extras, func(extra *extraClient) bool { return !p.isAdministrator(extra) }); i >= 0 {
		return p.extras[i]
	}
	return slices.MaxFunc(p.extras, func(a, b *extraClient) int { return cmp.Compare(a.conn.Stats().Idle, b.conn.Stats().Idle) })
}

func (p *plugin) isAdministrator(extra *extraClient) bool {
	users, ok := router.FindPlugin[router.Authenticator](p.host)
	return extra.triedAdmin && (!ok || users.IsAdmin(extra.conn))
}

func (p *plugin) rejectWithError(extra *extraClient) {
	extra.conn.Push(func(w *router.Writer) { w.Error(errMaxClients) })
	p.reject(extra)
}

func (p *plugin) reject(extra *extraClient) {
	p.rejected++
	p.removeExtra(extra)
	router.State[rejection](extra.conn).rejected = true
	extra.conn.Kill()
}

func (p *plugin) findExtra(conn *router.Conn) *extraClient {
	if i := slices.IndexFunc(p.extras, func(extra *extraClient) bool { return extra.conn == conn }); i >= 0 {
		return p.extras[i]
	}
	return nil
}

func (p *plugin) removeExtra(extra *extraClient) {
	extra.stopTimer()
	p.extras = slices.DeleteFunc(p.extras, func(other *extraClient) bool { return other == extra })
}

func (p *plugin) release(conn *router.Conn) {
	if extra := p.findExtra(conn); extra != nil {
		p.removeExtra(extra)
	} else if !conn.InProcess() && !router.State[rejection](conn).rejected {
		p.clients--
		p.promoteExtras()
	}
}

// promoteExtras moves extra clients into ordinary slots that are free, oldest first.
func (p *plugin) promoteExtras() {
	for ; len(p.extras) > 0 && p.clients < p.maxClients; p.clients++ {
		p.removeExtra(p.extras[0])
	}
}

// restrictExtra disconnects an extra client that sends a command for data.
func (p *plugin) restrictExtra(c *router.Context) error {
	extra, route := p.findExtra(c.Conn()), c.Route()
	switch {
	case extra == nil || c.Parent() != nil:
	case route.Is(router.Admin | router.LogsIn), route.Name() == "hello" && slices.ContainsFunc(c.Words(), isAuth):
		extra.triedAdmin = true
	case !route.Is(router.Urgent) && !slices.Contains(route.Categories(), "connection"):
		p.reject(extra)
		return errMaxClients
	}
	return nil
}

func isAuth(word []byte) bool { return bytes.EqualFold(word, []byte("auth")) }
