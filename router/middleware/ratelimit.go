package middleware

import (
	"fmt"
	"maps"
	"time"

	"github.com/respmux/respmux/router"
)

// A Rate is a steady number of commands a second, of which a client that has been
// quiet may spend Burst at once.
type Rate struct {
	PerSecond float64
	Burst     int
}

// LimitClients refuses a connection's commands beyond rate with a RATELIMIT
// error. Commands inside transactions, scripts and calls count too. Routes
// flagged [router.Urgent], such as PING, are exempt.
//
//	r.Use(middleware.LimitClients(middleware.Rate{PerSecond: 1000, Burst: 100}))
func LimitClients(rate Rate) router.Middleware {
	return limit(rate, "client", func(c *router.Context) int64 { return c.Conn().ID() })
}

// LimitGroups is like [LimitClients], but all commands for one group share a rate.
func LimitGroups(rate Rate) router.Middleware { return limit(rate, "group", groupName) }

// limit keeps, for each party, the time until which it has spent its allowance.
func limit[K comparable](rate Rate, who string, party func(*router.Context) K) router.Middleware {
	if !(rate.PerSecond > 0) || rate.Burst < 1 {
		panic(fmt.Sprintf("middleware: %+v is not a rate: both must be positive", rate))
	}
	cost := time.Duration(float64(time.Second) / rate.PerSecond)
	credit := time.Duration(rate.Burst-1) * cost
	spent, sweepAt := map[K]time.Time{}, 0

	return router.AllowYield(func(next router.Handler) router.Handler {
		return func(c *router.Context) error {
			if c.Route().Is(router.Urgent) {
				return next(c)
			}
			now, key := c.Now(), party(c)
			if len(spent) > sweepAt {
				maps.DeleteFunc(spent, func(_ K, until time.Time) bool { return until.Before(now) })
				sweepAt = 2*len(spent) + 64
			}
			debt := max(spent[key].Sub(now), 0)
			if wait := debt - credit; wait >= time.Millisecond { // the clock has no finer grain
				return router.Errorf("RATELIMIT", "too many commands for this %s; retry in %d ms", who, wait.Milliseconds())
			}
			spent[key] = now.Add(debt + cost)
			return next(c)
		}
	})
}
