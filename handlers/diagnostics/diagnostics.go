// Package diagnostics shows which commands run and how long they take: SLOWLOG,
// MONITOR, LATENCY and INFO's latencystats. Its watchdog logs a handler that
// holds the consumer too long, while it is still stuck.
//
// The words of a route flagged [router.Secret] are never shown, and a user sees
// only the commands of the groups that they may use.
package diagnostics

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/respmux/respmux/router"
)

// Plugin returns the diagnostic commands and the watchdog.
func Plugin() router.Plugin { return new(plugin) }

type plugin struct {
	secrets  secrets
	latency  latency
	spikes   spikes
	slowlog  slowlog
	monitors monitors
	watchdog watchdog
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	r.Observe(p.observe)
	r = r.Sub("", router.Flags(router.Admin|router.WhileLoading))
	p.latency.install(r)
	p.spikes.install(r)
	p.slowlog.install(r)
	p.monitors.install(r)
	p.watchdog.install(r)
}

func (p *plugin) Start(h *router.Host) error {
	p.secrets = findSecrets(h.Routes())
	p.watchdog.start(h)
	h.OnPark(p.monitors.setAside)
	return nil
}

// observe runs for every command, and so does nothing but count and compare
// unless the command is slow or somebody is watching.
func (p *plugin) observe(c *router.Context, took time.Duration, _ error) {
	if p.latency.tracking {
		p.latency.of(c.Route()).add(took)
	}
	if limit := p.spikes.millis; limit > 0 && took.Milliseconds() >= limit {
		p.spikes.record(c, took)
	}
	if limit := p.slowlog.micros; limit >= 0 && took.Microseconds() >= limit {
		p.slowlog.record(c, took, p.secrets)
	}
	if len(p.monitors.conns) > 0 {
		p.monitors.feed(c, p.secrets)
	}
}

// intSetting makes a setting of *value, and calls changed, unless it is nil,
// after each change.
func intSetting(name string, value *int64, least int64, changed func()) router.Setting {
	parse := func(text string) (int64, error) {
		n, err := router.ParseInt([]byte(text))
		if err != nil {
			return 0, errors.New("argument couldn't be parsed into an integer")
		}
		if n < least {
			return 0, fmt.Errorf("argument must be between %d and %d inclusive", least, int64(math.MaxInt64))
		}
		return n, nil
	}
	return router.Setting{
		Name: name,
		Get:  func(*router.Host) string { return strconv.FormatInt(*value, 10) },
		Check: func(_ *router.Host, text string) error {
			_, err := parse(text)
			return err
		},
		Set: func(_ *router.Host, text string) error {
			n, err := parse(text)
			if err != nil {
				return err
			}
			*value = n
			if changed != nil {
				changed()
			}
			return nil
		},
	}
}
