// Package dashboard serves a view of the server over HTTP:
//
//	/              a read-only page of groups and routes
//	/metrics       Prometheus metrics
//	/healthz       200 while the consumer answers
//	/readyz        200 while the node can serve
//	/debug/pprof/  Go's profiles, if [Options.Pprof] is set
//
// It is protected when the server is. A request logs in with HTTP basic
// authentication as one of the server's users, who must be allowed to run INFO,
// and is shown only what that user's commands would show. The two health checks
// need no login.
//
// Importing this package imports net/http/pprof, which adds its handlers to
// [http.DefaultServeMux]. The dashboard does not serve that mux.
package dashboard

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

// Options configure the dashboard. Only Addr is required.
type Options struct {
	// Addr is the TCP address to listen on, such as "127.0.0.1:9121".
	Addr string
	// TLS, if it is not nil, makes the dashboard serve HTTPS.
	TLS *tls.Config
	// Pprof serves Go's profiles, to users who may run CONFIG SET and use every
	// group.
	Pprof bool
	// Unprotected lets an Addr beyond loopback serve clients that give no
	// password. Without it, such a server stops with an error as it starts.
	Unprotected bool
	// Hosts are the names by which a loopback Addr may be reached besides
	// "localhost" and IP addresses, such as that of a reverse proxy. Other names
	// are refused, so that a web page cannot rebind its own name to loopback.
	Hosts []string
	// MaxGroups is how many groups are reported one by one; the rest are summed.
	// The default is 100.
	MaxGroups int
	// Timeout is how long a request waits for the consumer before it is answered
	// with status 503. The default is 2 seconds.
	Timeout time.Duration
}

// A Dashboard is the plugin. It needs the commands of handlers/server.
type Dashboard struct {
	options Options
	host    *router.Host
	addr    atomic.Pointer[net.TCPAddr]
	server  *http.Server
	tally   tally // the consumer's

	conns   connections
	reports reports
	posts   chan struct{} // has an element for each function that waits for the consumer
}

// Plugin returns a dashboard, which listens while its server runs.
func Plugin(o Options) *Dashboard {
	o.MaxGroups, o.Timeout, o.Hosts = cmp.Or(o.MaxGroups, 100), cmp.Or(o.Timeout, 2*time.Second), slices.Clone(o.Hosts)
	return &Dashboard{options: o, posts: make(chan struct{}, maxPosts)}
}

// Addr returns the address that the dashboard listens on, with the port that was
// chosen for ":0", or nil until it does. Any goroutine may call it.
func (d *Dashboard) Addr() *net.TCPAddr { return d.addr.Load() }

// Install implements [router.Plugin].
func (d *Dashboard) Install(r *router.Router) { d.tally.install(r.Sub("", router.Yields())) }

// Start implements [router.Starter].
func (d *Dashboard) Start(h *router.Host) error {
	switch o := d.options; {
	case o.Addr == "":
		return errors.New(`the HTTP address is empty; give one such as "127.0.0.1:9121"`)
	case o.MaxGroups < 0 || o.Timeout < 0:
		return errors.New("MaxGroups and Timeout cannot be negative")
	case !slices.ContainsFunc(h.Routes(), func(r *router.Route) bool { return r.Name() == "info" }):
		return errors.New("there is no INFO command to judge users by; install handlers/server")
	}
	addr, err := net.ResolveTCPAddr("tcp", d.options.Addr)
	if err != nil {
		return fmt.Errorf("the HTTP address %q is not valid: %w", d.options.Addr, err)
	}
	d.host = h
	d.tally.start(h)
	d.record(h)
	if addr.IP.IsLoopback() || d.options.Unprotected {
		return d.listen(addr)
	}
	h.Post(func() { // once every plugin has started, and so the users are known
		v := h.OpenVisitor("")
		defer v.Close()
		if v.Do(mayView) == nil {
			h.Shutdown(fmt.Errorf("dashboard: refusing to serve HTTP on %s, which is beyond loopback, without a password; "+
				"set one, listen on 127.0.0.1, or allow it explicitly (in Go, dashboard.Options.Unprotected)", d.options.Addr))
		} else if err := d.listen(addr); err != nil {
			h.Shutdown(fmt.Errorf("dashboard: %w", err))
		}
	})
	return nil
}

func (d *Dashboard) listen(addr *net.TCPAddr) error {
	socket, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return fmt.Errorf("cannot serve HTTP: %w", err)
	}
	bound, _ := socket.Addr().(*net.TCPAddr)
	listener := net.Listener(socket)
	if d.options.TLS != nil {
		listener = tls.NewListener(socket, d.options.TLS)
	}
	log := d.host.Logger()
	d.server = &http.Server{
		Handler:        d.handler(bound.IP.IsLoopback()),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   time.Minute, // pprof extends it for a longer profile
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 32 << 10,
		HTTP2:          &http.HTTP2Config{MaxConcurrentStreams: maxReportsOfUser},
		ConnContext:    d.conns.add,
		ConnState:      d.conns.note,
		ErrorLog:       zap.NewStdLog(log),
	}
	d.host.Go(func(context.Context) {
		if err := d.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the dashboard has stopped serving", zap.Error(err))
		}
	})
	d.addr.Store(bound)
	log.Info("serving HTTP", zap.Stringer("addr", bound))
	return nil
}

// Stop implements [router.Stopper].
func (d *Dashboard) Stop(*router.Host) error {
	if d.server == nil {
		return nil
	}
	return d.server.Close()
}
