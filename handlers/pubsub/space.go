package pubsub

// This file keeps who listens to what, for each namespace.

import (
	"errors"
	"slices"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// A space holds the topics of an isolated group, or those that all other groups share.
type space struct {
	group  *groups.Group
	topics [kinds]map[string]audience // but for patterns
	// Patterns are kept by the one group that their subscribers' users may use, or under "".
	// A change to a key is then never matched against the patterns of other tenants.
	patterns     map[string]map[string]audience
	patternUsers map[string]int // how many of those have each pattern
	subscribers  int
}

type audience map[*subscriber]struct{}

// A subscriber is a connection that has subscriptions, all in one space.
type subscriber struct {
	conn    *router.Conn
	space   *space
	tenant  string // its key in space.patterns
	topics  [kinds]map[string]struct{}
	vacant  [kinds]int // slots of those maps that have been used, and are still charged for
	bytes   int
	gone    bool       // its subscriptions are over, and are being removed
	pending []delivery // see publish.go
}

// A session is what the plugin keeps for one connection.
type session struct{ subscriber *subscriber }

func subscriberOf(conn *router.Conn) *subscriber { return router.State[session](conn).subscriber }

// tenantOf returns the only group that the client may use, or "".
func tenantOf(conn *router.Conn) string {
	if rights := conn.Rights(); rights != nil && rights.HomeOnly {
		return rights.Home
	}
	return ""
}

// spaceOf returns the command's space, which is empty if nobody listens there.
func (p *plugin) spaceOf(c *router.Context) (*space, error) {
	g, err := c.Namespace()
	if err != nil {
		return nil, err
	}
	if s := p.spaces[g]; s != nil {
		return s, nil
	}
	return &space{group: g}, nil
}

var errOtherSpace = errors.New("this connection has subscriptions among another group's channels; end those first")

// subscriberIn returns the connection's subscriber, which it makes if need be.
func (p *plugin) subscriberIn(conn *router.Conn, g *groups.Group) (*subscriber, error) {
	if s := subscriberOf(conn); s != nil {
		if s.space.group != g {
			return nil, errOtherSpace
		}
		return s, nil
	}
	if p.spaces[g] == nil {
		p.spaces[g] = &space{group: g, patterns: map[string]map[string]audience{}, patternUsers: map[string]int{}}
	}
	s := &subscriber{conn: conn, space: p.spaces[g], tenant: tenantOf(conn)}
	s.space.subscribers++
	router.State[session](conn).subscriber = s
	conn.SetKind(router.SubscriberConn)
	return s, nil
}

// index returns the map that has the subscriber's topics of a kind.
func (s *subscriber) index(k kind) map[string]audience {
	if k != patterns {
		if s.space.topics[k] == nil {
			s.space.topics[k] = map[string]audience{}
		}
		return s.space.topics[k]
	}
	if s.space.patterns[s.tenant] == nil {
		s.space.patterns[s.tenant] = map[string]audience{}
	}
	return s.space.patterns[s.tenant]
}

func (s *subscriber) enter(k kind, name string) {
	index := s.index(k)
	if index[name] == nil {
		index[name] = audience{}
		if k == patterns {
			s.space.patternUsers[name]++
		}
	}
	index[name][s] = struct{}{}
}

func (s *subscriber) exit(k kind, name string) {
	index := s.index(k)
	delete(index[name], s)
	if len(index[name]) > 0 {
		return
	}
	delete(index, name)
	if k != patterns {
		return
	}
	s.space.patternUsers[name]--
	if s.space.patternUsers[name] == 0 {
		delete(s.space.patternUsers, name)
	}
	if len(index) == 0 {
		delete(s.space.patterns, s.tenant)
	}
}

// followRights moves a subscriber's patterns if its user's groups have changed.
func followRights(conn *router.Conn) {
	s, tenant := subscriberOf(conn), tenantOf(conn)
	if s == nil || s.tenant == tenant {
		return
	}
	for name := range s.topics[patterns] {
		s.exit(patterns, name)
	}
	s.tenant = tenant
	for name := range s.topics[patterns] {
		s.enter(patterns, name)
	}
}

// forget ends all of a connection's subscriptions. Many are removed a few at a time.
func (p *plugin) forget(conn *router.Conn) {
	const many = 256
	s := subscriberOf(conn)
	if s == nil {
		return
	}
	s.flush()
	s.gone, router.State[session](conn).subscriber = true, nil
	conn.Charge(-s.bytes)
	conn.SetKind(router.NormalConn)
	for k := range kinds {
		if s.topics[k] != nil {
			conn.Charge(-s.vacant[k] * slotCost)
			conn.SetLabel(k.prefix()+"sub", "0")
		}
	}
	remove := func(yield func()) {
		for k, names := range s.topics {
			for name := range names {
				s.exit(kind(k), name)
				yield()
			}
		}
		s.space.subscribers--
		if s.space.subscribers == 0 {
			delete(p.spaces, s.space.group)
		}
	}
	if s.count(channels)+s.count(shards) <= many {
		remove(func() {})
	} else {
		p.host.StartYielding(0, func() { remove(p.host.Yield) })
	}
}

// groupChanged disconnects the subscribers whose channels are no longer their group's, so that
// they subscribe again where their messages now are.
func (p *plugin) groupChanged(g *groups.Group, event groups.Event) {
	if len(p.spaces) == 0 || event == groups.Added {
		return
	}
	for _, conn := range slices.Backward(p.host.Conns()) {
		s := subscriberOf(conn)
		switch {
		case s == nil:
		case s.space.group == g && (event == groups.Dropped || g.Namespace() != g):
			conn.Kill()
		case conn.Selected() == g && event == groups.Configured && g.Settings().Isolated && s.space.group.Name() == groups.DefaultName:
			conn.Kill()
		}
	}
}
