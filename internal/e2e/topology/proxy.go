package topology

import (
	"io"
	"math"
	"net"
	"sync"
	"testing"
)

// A Proxy stands between a replica and its primary, and makes the link fail.
type Proxy struct {
	Addr string

	mu        sync.Mutex
	changed   sync.Cond
	conns     []net.Conn
	era       int // of the connections that have not been cut
	refusing  bool
	allowance int // how many more bytes go from the target to its clients
}

// NewProxy forwards connections to target, until the test ends.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{Addr: listener.Addr().String(), allowance: math.MaxInt}
	p.changed.L = &p.mu
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.forward(client, target)
		}
	}()
	return p
}

func (p *Proxy) forward(client net.Conn, target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refusing {
		_ = client.Close()
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		_ = client.Close()
		return
	}
	p.conns = append(p.conns, client, server)
	pipe := func(to io.Writer, from io.Reader) {
		_, _ = io.Copy(to, from)
		_, _ = client.Close(), server.Close()
	}
	go pipe(server, client)
	go pipe(valve{p, p.era, client}, server)
}

// A valve lets through what its proxy allows.
type valve struct {
	*Proxy
	born int
	to   net.Conn
}

func (v valve) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		v.mu.Lock()
		for v.allowance == 0 && v.born == v.era {
			v.changed.Wait()
		}
		if v.born != v.era {
			v.mu.Unlock()
			return written, net.ErrClosed
		}
		n := min(len(data)-written, v.allowance)
		v.allowance -= n
		v.mu.Unlock()
		n, err = v.to.Write(data[written:][:n])
		written += n
	}
	return written, err
}

func (p *Proxy) change(edit func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit()
	p.changed.Broadcast()
}

// Cut closes the connections, and refuses new ones until [Proxy.Mend].
func (p *Proxy) Cut() {
	p.change(func() {
		for _, conn := range p.conns {
			_ = conn.Close()
		}
		p.conns, p.refusing = nil, true
		p.era++
	})
}

// StallAfter lets n more bytes through to clients, and holds back the rest.
func (p *Proxy) StallAfter(n int) { p.change(func() { p.allowance = n }) }

// Stalled reports whether the bytes that StallAfter allowed have gone through.
func (p *Proxy) Stalled() (stalled bool) {
	p.change(func() { stalled = p.allowance == 0 })
	return stalled
}

// Mend undoes Cut and StallAfter.
func (p *Proxy) Mend() { p.change(func() { p.refusing, p.allowance = false, math.MaxInt }) }
