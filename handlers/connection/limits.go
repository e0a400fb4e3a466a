package connection

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"syscall"
	"time"

	"github.com/respmux/respmux/router"
)

// Options are the limits on clients. The zero value holds the defaults.
type Options struct {
	// MaxClients is the setting maxclients. A few more clients are let in, for
	// health checks and administration only. The default is 65,536, or less if
	// the process may not open so many files.
	MaxClients int
	// Timeout is the setting timeout: how long a client may be idle, rounded up
	// to seconds. It does not apply to one that is blocked, subscribed, a monitor
	// or a replica. The default, zero, is for ever.
	Timeout time.Duration
}

// Configure returns a plugin that gives options to [Plugin], which must be
// installed too, before or after it:
//
//	r.Install(handlers.Standard()...)
//	r.Install(connection.Configure(connection.Options{MaxClients: 500}))
func Configure(options Options) router.Plugin { return &configuration{options} }

type configuration struct{ Options }

func (*configuration) Install(*router.Router) {}

func (o *configuration) Start(h *router.Host) error {
	p, ok := router.FindPlugin[*plugin](h)
	switch first, _ := router.FindPlugin[*configuration](h); {
	case !ok:
		return errors.New("Configure needs connection.Plugin, which is not installed")
	case first != o:
		return errors.New("Configure is installed twice")
	case o.MaxClients < 0 || o.Timeout < 0:
		return fmt.Errorf("maxclients is %d and timeout is %v, but neither may be negative", o.MaxClients, o.Timeout)
	}
	p.setTimeout(h, (o.Timeout + time.Second - 1).Truncate(time.Second))
	p.setMaxClients(cmp.Or(o.MaxClients, p.maxClients))
	return checkMaxClients(p.maxClients)
}

func (p *plugin) Start(h *router.Host) error {
	p.host = h
	return nil
}

func (p *plugin) installLimits(r *router.Router) {
	p.maxClients = min(1<<16, maxClientsForFileLimit())
	r.OnConnect(p.admit)
	r.OnJoin(p.join)
	r.OnDisconnect(p.release)
	r.AddInfo("clients", p.reportMaxClients)
	r.AddInfo("stats", p.reportRejections)
	r.AddSetting(numberSetting("maxclients", 1, func() int { return p.maxClients }, checkMaxClients, p.setMaxClients))
	r.AddSetting(numberSetting("timeout", 0, func() int { return int(p.timeout / time.Second) }, nil, func(seconds int) {
		p.setTimeout(p.host, time.Duration(seconds)*time.Second)
	}))
}

// numberSetting makes a setting of a number, which check judges further unless it is nil.
func numberSetting(name string, least int64, get func() int, check func(int) error, set func(int)) router.Setting {
	parse := func(value string) (int, error) {
		switch n, err := router.ParseInt([]byte(value)); {
		case err != nil:
			return 0, errors.New("argument couldn't be parsed into an integer")
		case n < least || n > math.MaxInt32:
			return 0, fmt.Errorf("argument must be between %d and %d inclusive", least, math.MaxInt32)
		case check != nil:
			return int(n), check(int(n))
		default:
			return int(n), nil
		}
	}
	return router.Setting{
		Name: name,
		Get:  func(*router.Host) string { return strconv.Itoa(get()) },
		Check: func(_ *router.Host, value string) error {
			_, err := parse(value)
			return err
		},
		Set: func(_ *router.Host, value string) error {
			n, err := parse(value)
			if err == nil {
				set(n)
			}
			return err
		},
	}
}

func checkMaxClients(n int) error {
	if room := maxClientsForFileLimit(); n > room {
		return fmt.Errorf("the limit on open files leaves room for %d clients, not %d; raise it with ulimit -n", room, n)
	}
	return nil
}

// maxClientsForFileLimit returns how many clients the limit on open files allows. It
// leaves descriptors for the server's own files, the reserved slots and connections that
// are being accepted.
func maxClientsForFileLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	files := int(min(limit.Cur, math.MaxInt32))
	return max(files-160, files/2)
}

// idleTimeout is the state of the setting timeout.
type idleTimeout struct {
	timeout  time.Duration
	sweeping bool
}

// transfer notices a client that is slowly sending a command or reading a reply.
type transfer struct {
	pending int
	moved   time.Duration // the connection's age when pending last changed
}

func (p *idleTimeout) setTimeout(h *router.Host, timeout time.Duration) {
	p.timeout = timeout
	if timeout > 0 && !p.sweeping {
		p.sweeping = true
		h.After(time.Second, func() { p.sweep(h) })
	}
}

func (p *idleTimeout) sweep(h *router.Host) {
	p.sweeping = false
	p.setTimeout(h, p.timeout)
	if p.timeout == 0 {
		return
	}
	for conn := range h.EachConn() {
		s := conn.Stats()
		if s.Waiting || conn.InProcess() || typeOf(conn) != "normal" {
			continue
		}
		if pending := s.PendingIn + s.PendingOut; pending > 0 {
			t := router.State[transfer](conn)
			if t.pending != pending {
				*t = transfer{pending, s.Age}
			}
			s.Idle = min(s.Idle, s.Age-t.moved)
		}
		if s.Idle > p.timeout {
			conn.Kill()
		}
	}
}
