package replication

import (
	"errors"
	"time"

	"github.com/respmux/respmux/router"
)

var errNoLog = errors.New("WAITAOF cannot be used when numlocal is set but appendonly is disabled.")

func (p *plugin) waitAOF(c *router.Context) error {
	local, replicas := c.Int("numlocal"), c.Int("numreplicas")
	switch err := checkTimeout(c.Int("timeout")); {
	case local != 0 && local != 1:
		return errors.New("value is out of range, value must between 0 and 1")
	case replicas < 0:
		return errors.New("value is out of range, must be positive")
	case err != nil:
		return err
	case p.link != nil:
		return errors.New("WAITAOF cannot be used with replica instances. " +
			"Please also note that writes to replicas are just local and are not propagated.")
	}
	w := &waiter{offset: p.written, wanted: replicas, onDisk: true, wantsLocal: local == 1, sync: p.syncsBegun + 1}
	var logged bool
	if p.storage != nil {
		w.synced, logged = p.storage.Synced()
	}
	if w.wantsLocal && !logged {
		return errNoLog
	}
	if logged && !w.synced && c.CanWait() && !p.satisfies(w) {
		p.beginSync()
	}
	return p.await(c, w)
}

// beginSync asks for a sync of the local log, unless one is under way.
func (p *plugin) beginSync() {
	if p.syncsBegun == p.syncsEnded && p.storage.AfterSync(true, p.endSync) {
		p.syncsBegun++
	}
	p.watchLog()
}

func (p *plugin) endSync() {
	p.syncsEnded++
	again := false
	for w := range p.waiting {
		w.synced = w.synced || w.onDisk && w.sync <= p.syncsEnded
		again = again || w.onDisk && !w.synced
	}
	p.releaseWaiters()
	if again {
		p.beginSync()
	}
}

// watchLog fails the clients that wait for a log which has been turned off since.
func (p *plugin) watchLog() {
	if p.watchingLog {
		return
	}
	p.watchingLog = true
	p.host.After(100*time.Millisecond, func() {
		p.watchingLog = false
		_, logged := p.storage.Synced()
		for w := range p.waiting {
			switch {
			case !w.wantsLocal || w.synced:
			case logged:
				p.watchLog()
			default:
				w.resume(func(*router.Context) error { return errNoLog })
			}
		}
	})
}
