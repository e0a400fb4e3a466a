package pubsub

import "github.com/respmux/respmux/router"

var _ router.SubscriptionChecker = (*plugin)(nil)

// CheckSubscriptions implements [router.SubscriptionChecker].
func (p *plugin) CheckSubscriptions(conn *router.Conn) error {
	s := subscriberOf(conn)
	if s == nil {
		return nil
	}
	followRights(conn)
	if g := s.space.group; g.Settings().Isolated {
		if err := conn.CheckGroup(g.Name()); err != nil {
			return err
		}
	}
	for k, names := range s.topics {
		for name := range names {
			if err := conn.CheckChannel([]byte(name), kind(k) == patterns); err != nil {
				return err
			}
		}
	}
	return nil
}
