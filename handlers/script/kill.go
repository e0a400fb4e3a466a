package script

// This file ends a script that is running.

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/respmux/respmux/router"
)

var (
	errKilled     = errors.New("Script killed by user with SCRIPT KILL...")
	errNotBusy    = router.Errorf("NOTBUSY", "No scripts in execution right now.")
	errUnkillable = router.Errorf("UNKILLABLE", "Sorry the script already executed write commands against the dataset. "+
		"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
)

// runFor returns the script that a client's KILL or STATS is about: that of its selected group,
// or else the oldest in a group that it may use. Where a script could not be parked, it is that
// one, since it keeps every client waiting.
func (p *plugin) runFor(c *router.Context) *run {
	if p.run != nil {
		return p.run
	}
	conn := c.Conn()
	var found *run
	for _, r := range slices.Backward(p.runs) {
		switch {
		case conn.CheckGroup(r.group.Name()) != nil:
		case r.group == conn.Selected():
			return r
		default:
			found = r
		}
	}
	return found
}

// kill returns the handler of FUNCTION KILL or of SCRIPT KILL.
func (p *plugin) kill(function bool) router.Handler {
	return func(c *router.Context) error {
		r := p.runFor(c)
		switch {
		case r == nil:
			return errNotBusy
		case r.writes > 0 && !p.outranks(c.Conn(), r.c.Conn()):
			return errUnkillable
		case r.function != function:
			return r.busyError()
		}
		r.killed = true
		return c.ReplyOK()
	}
}

// outranks reports whether one client is an administrator and the other is not.
func (p *plugin) outranks(conn, other *router.Conn) bool {
	users, ok := router.FindPlugin[router.Authenticator](p.host)
	return ok && users.IsAdmin(conn) && !users.IsAdmin(other)
}

func (p *plugin) killInGroup(c *router.Context) error {
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		return err
	}
	i := slices.IndexFunc(p.runs, func(r *run) bool { return r.group == g })
	if i < 0 {
		return errNotBusy
	}
	p.runs[i].killed = true
	return c.ReplyOK()
}

var _ router.Interrupter = (*plugin)(nil)

// Interrupt implements [router.Interrupter]. It kills every script, even one that has written.
func (p *plugin) Interrupt() {
	for _, r := range p.runs {
		r.killed = true
	}
}

// A replicaDelay is how far a replica's scripts have put it behind its primary. The delay grows
// while the primary's changes wait for a script, and shrinks at the same rate while they do not.
// So a series of scripts that are each within the limit cannot add up to more.
type replicaDelay struct {
	limit time.Duration // 0 is none
	delay time.Duration
	at    time.Time // when that was last brought up to date
}

// check is called at each poll of a script that the primary's changes wait for.
func (d *replicaDelay) check(r *run, now time.Time, running time.Duration) error {
	// A script may always run this long, so that ordinary ones succeed whatever another does.
	const grace = 20 * time.Millisecond
	passed := now.Sub(d.at)
	if !r.delaysReplica {
		r.delaysReplica, passed = true, -passed
	}
	d.delay, d.at = min(max(d.delay+passed, 0), d.limit), now
	if d.limit > 0 && d.delay == d.limit && running > grace {
		return fmt.Errorf("Script ended, since it kept the primary's changes waiting past script-replica-delay (%d ms)", d.limit.Milliseconds())
	}
	return nil
}
