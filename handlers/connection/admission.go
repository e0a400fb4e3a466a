package connection

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/respmux/respmux/router"
)

const (
	reservedPlaces = 16
	guestTime      = 3 * time.Second
)

var errMaxClients = errors.New("max number of clients reached")

// admission is the state of the setting maxclients.
type admission struct {
	maxClients int
	clients    int      // with an ordinary place
	guests     []*guest // oldest first
	rejected   int64
}

// A guest is a client beyond the limit, in a reserved place. It may check health
// and administer, but not reach data: otherwise applications that share the
// administrator's password would fill those places too.
type guest struct {
	conn      *router.Conn
	claimed   bool // it has tried to log in, or to administer
	stopTimer func()
}

// turnedAway marks a client that has no place, and is about to be disconnected.
type turnedAway struct{ yes bool }

func (p *plugin) setMaxClients(n int) error {
	if room := roomForClients(); n > room {
		return fmt.Errorf("the limit on open files leaves room for %d clients, not %d; raise it with ulimit -n", room, n)
	}
	p.maxClients = n
	p.promoteGuests()
	return nil
}

func (p *plugin) admit(conn *router.Conn) {
	if conn.InProcess() {
		return
	}
	if p.clients < p.maxClients {
		p.clients++
		return
	}
	if len(p.guests) == reservedPlaces {
		p.turnAway(p.leastDeserving())
	}
	g := &guest{conn: conn}
	g.stopTimer = p.host.After(guestTime, func() {
		if !p.mayStay(g) {
			p.turnAway(g)
		}
	})
	p.guests = append(p.guests, g)
}

// leastDeserving chooses who makes room for a newcomer, so that a health check
// always gets in: the oldest guest that may not stay, or else the idlest.
func (p *plugin) leastDeserving() *guest {
	if i := slices.IndexFunc(p.guests, func(g *guest) bool { return !p.mayStay(g) }); i >= 0 {
		return p.guests[i]
	}
	return slices.MaxFunc(p.guests, func(a, b *guest) int { return cmp.Compare(a.conn.Stats().Idle, b.conn.Stats().Idle) })
}

func (p *plugin) mayStay(g *guest) bool {
	users, ok := router.FindPlugin[router.Authenticator](p.host)
	return g.claimed && (!ok || users.IsAdmin(g.conn))
}

func (p *plugin) turnAway(g *guest) {
	g.conn.Push(func(w *router.Writer) { w.Error(errMaxClients) })
	p.reject(g)
}

func (p *plugin) reject(g *guest) {
	p.rejected++
	p.removeGuest(g)
	router.State[turnedAway](g.conn).yes = true
	g.conn.Kill()
}

func (p *plugin) findGuest(conn *router.Conn) *guest {
	if i := slices.IndexFunc(p.guests, func(g *guest) bool { return g.conn == conn }); i >= 0 {
		return p.guests[i]
	}
	return nil
}

func (p *plugin) removeGuest(g *guest) {
	g.stopTimer()
	p.guests = slices.DeleteFunc(p.guests, func(other *guest) bool { return other == g })
}

func (p *plugin) release(conn *router.Conn) {
	if g := p.findGuest(conn); g != nil {
		p.removeGuest(g)
	} else if !conn.InProcess() && !router.State[turnedAway](conn).yes {
		p.clients--
		p.promoteGuests()
	}
}

func (p *plugin) promoteGuests() {
	for ; len(p.guests) > 0 && p.clients < p.maxClients; p.clients++ {
		p.removeGuest(p.guests[0])
	}
}

func (p *plugin) confineGuest(c *router.Context) error {
	g, route := p.findGuest(c.Conn()), c.Route()
	switch {
	case g == nil || c.Parent() != nil:
	case route.Is(router.Admin | router.LogsIn), route.Name() == "hello" && slices.ContainsFunc(c.Words(), isAuth):
		g.claimed = true
	case !route.Is(router.Urgent) && !slices.Contains(route.Categories(), "connection"):
		p.reject(g)
		return errMaxClients
	}
	return nil
}

func isAuth(word []byte) bool { return bytes.EqualFold(word, []byte("auth")) }
