package dashboard

// This file bounds the memory and the descriptors that HTTP clients make the server hold.

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"
)

const (
	// maxConns is within the descriptors that maxclients leaves spare.
	maxConns = 100
	// maxReportsOfUser bounds one user's requests for the metrics or the state, each of which copies the groups.
	maxReportsOfUser = 8
	// maxPosts bounds the requests that a stuck consumer keeps, whether or not their clients still wait.
	maxPosts = 2 * maxConns
)

// connections keeps the open connections within maxConns. A new one is always let in, so that
// idle clients cannot keep out a health check. Any goroutine may use it.
type connections struct {
	mu   sync.Mutex
	open []*connection // the least recently used first
}

type connection struct {
	net.Conn
	admitted int // its requests that have logged in, and are being served
}

type connectionKey struct{}

// add makes room for a new connection, by closing the least recently used. If it can, it spares
// those that are serving a user.
func (all *connections) add(ctx context.Context, conn net.Conn) context.Context {
	all.mu.Lock()
	defer all.mu.Unlock()
	if len(all.open) == maxConns {
		at := max(slices.IndexFunc(all.open, func(c *connection) bool { return c.admitted == 0 }), 0)
		socket := all.open[at].Conn
		if secure, ok := socket.(*tls.Conn); ok {
			socket = secure.NetConn() // or closing could wait to send an alert
		}
		_ = socket.Close() // its own goroutine may have done so already
		all.open = slices.Delete(all.open, at, at+1)
	}
	added := &connection{Conn: conn}
	all.open = append(all.open, added)
	return context.WithValue(ctx, connectionKey{}, added)
}

// note follows a connection's use, and its end.
func (all *connections) note(conn net.Conn, state http.ConnState) {
	all.mu.Lock()
	defer all.mu.Unlock()
	at := slices.IndexFunc(all.open, func(c *connection) bool { return c.Conn == conn })
	if at < 0 {
		return
	}
	used := all.open[at]
	all.open = slices.Delete(all.open, at, at+1)
	if state != http.StateClosed && state != http.StateHijacked {
		all.open = append(all.open, used)
	}
}

// protect marks the connection of a request as serving a user, until done is called.
func (all *connections) protect(request context.Context) (done func()) {
	conn, _ := request.Value(connectionKey{}).(*connection)
	count := func(n int) {
		all.mu.Lock()
		defer all.mu.Unlock()
		conn.admitted += n
	}
	count(1)
	return func() { count(-1) }
}

// reports counts each user's requests for the metrics or the state. Any goroutine may use it.
type reports struct {
	mu     sync.Mutex
	byUser map[string]int
}

func (r *reports) begin(user string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byUser[user] == maxReportsOfUser {
		return false
	}
	if r.byUser == nil {
		r.byUser = map[string]int{}
	}
	r.byUser[user]++
	return true
}

func (r *reports) end(user string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.byUser[user]--
	if r.byUser[user] == 0 {
		delete(r.byUser, user)
	}
}

// limitReports refuses a request whose user has too many under way. It comes after the login.
func (d *Dashboard) limitReports(serve endpoint) endpoint {
	return func(w http.ResponseWriter, v *visit) error {
		user, _, _ := v.request.BasicAuth()
		user = cmp.Or(user, "default")
		if !d.reports.begin(user) {
			return refusal{http.StatusTooManyRequests, "this user has too many requests under way; wait for one to end"}
		}
		defer d.reports.end(user)
		return serve(w, v)
	}
}
