package pubsub

import "github.com/respmux/respmux/router"

var _ router.SubscriptionChecker = (*plugin)(nil)

// CheckSubscriptions implements [router.SubscriptionChecker].
func (p *plugin) CheckSubscriptions(conn *router.Conn) error {
	for k, names := range router.State[subscriptions](conn).topics {
		for name := range names {
			if err := conn.CheckChannel([]byte(name), kind(k) == patterns); err != nil {
				return err
			}
		}
	}
	return nil
}
