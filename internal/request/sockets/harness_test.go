package sockets

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
	"github.com/respmux/respmux/transport"
)

func TestMain(m *testing.M) {
	// Importing gnet starts the two goroutines of a worker pool that is not used.
	goleak.VerifyTestMain(m,
		goleak.IgnoreAnyFunction("github.com/panjf2000/ants/v2.(*poolCommon).purgeStaleWorkers"),
		goleak.IgnoreAnyFunction("github.com/panjf2000/ants/v2.(*poolCommon).ticktock"))
}

// A rig is a server on one endpoint, over a fake engine.
type rig struct {
	t      testing.TB
	engine *enginetest.Engine
	exec   *executor.Executor
	*Server
	trust *tls.Config
}

// onEachNetwork runs a test over TCP, a Unix socket and TLS.
func onEachNetwork(t *testing.T, limits transport.Limits, test func(*testing.T, *rig)) {
	for _, network := range []string{"tcp", "unix", "tls"} {
		t.Run(network, func(t *testing.T) { test(t, newRig(t, network, limits)) })
	}
}

func newRig(t testing.TB, network string, limits transport.Limits) *rig {
	t.Helper()
	r := &rig{t: t, engine: enginetest.New()}
	endpoint := Endpoint{Addr: "127.0.0.1:0"}
	switch network {
	case "unix":
		endpoint.Addr = "unix:" + socketPath(t)
	case "tls":
		endpoint.TLS, r.trust = selfSigned(t)
	}
	r.exec = executor.New(r.engine, executor.Options{})
	must(t, r.exec.Start())
	var err error
	r.Server, err = Listen(r.exec, Config{Endpoints: []Endpoint{endpoint}, Reactors: 2}, limits)
	must(t, err)
	must(t, r.Serve())
	t.Cleanup(func() {
		if err := r.shutdown(); err != nil {
			t.Errorf("Shutdown: %v", err)
		}
		must(t, r.exec.Stop())
		if n := r.engine.Sessions.Load(); n != 0 {
			t.Errorf("%d sessions were left open", n)
		}
	})
	return r
}

func (r *rig) shutdown() error {
	ctx, cancel := context.WithTimeout(context.Background(), enginetest.Patience)
	defer cancel()
	return r.Shutdown(ctx)
}

// do runs a command in this process.
func (r *rig) do(words ...string) {
	r.t.Helper()
	var command [][]byte
	for _, word := range words {
		command = append(command, []byte(word))
	}
	_, err := r.exec.Do(context.Background(), dispatch.GroupDialect, command)
	must(r.t, err)
}

func (r *rig) awaitWaiting(n int64) {
	r.t.Helper()
	enginetest.Await(r.t, fmt.Sprint(n, " clients are waiting"), func() bool { return r.engine.Waiting.Load() == n })
}

// pending totals the memory of all connections.
func (r *rig) pending() (in, out int) {
	for _, c := range r.snapshot() {
		i, o := c.exec.Pending()
		in, out = in+i, out+o
	}
	return in, out
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// socketPath is short, unlike one under t.TempDir.
func socketPath(t testing.TB) string {
	dir, err := os.MkdirTemp("", "respmux")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "s")
}

func selfSigned(t testing.TB) (server, client *tls.Config) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	cert, err := x509.ParseCertificate(der)
	must(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(cert)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}},
		&tls.Config{RootCAs: roots, ServerName: "localhost"}
}

type client struct {
	t testing.TB
	net.Conn
	raw net.Conn
	in  *bufio.Reader
}

func (r *rig) dial() *client {
	r.t.Helper()
	addr := r.Addrs()[0]
	raw, err := net.Dial(addr.Network(), addr.String())
	must(r.t, err)
	r.t.Cleanup(func() { raw.Close() })
	must(r.t, raw.SetDeadline(time.Now().Add(enginetest.Patience)))
	nc := raw
	if r.trust != nil {
		nc = tls.Client(raw, r.trust)
	}
	return &client{t: r.t, Conn: nc, raw: raw, in: bufio.NewReader(nc)}
}

func (c *client) send(text string) *client {
	c.t.Helper()
	_, err := io.WriteString(c, text)
	must(c.t, err)
	return c
}

// flood sends text in the background, for as long as the server takes it.
func (c *client) flood(text string) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = io.WriteString(c, text)
	}()
	c.t.Cleanup(func() {
		c.raw.Close()
		<-done
	})
}

func (c *client) halfClose() *client {
	c.t.Helper()
	must(c.t, c.Conn.(interface{ CloseWrite() error }).CloseWrite())
	return c
}

func (c *client) expect(want string) *client {
	c.t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(c.in, got); err != nil || string(got) != want {
		c.t.Fatalf("got %d bytes, %.200q, and %v; want %d, %.200q", n, got[:n], err, len(want), want)
	}
	return c
}

func (c *client) expectEOF() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); err != nil || len(rest) > 0 {
		c.t.Fatalf("got %.200q and %v; want the end of the stream", rest, err)
	}
}

func (c *client) ping() *client {
	c.t.Helper()
	return c.send("PING\r\n").expect("+PONG\r\n")
}

func bulk(s string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(s), s) }

func command(words ...string) string {
	text := fmt.Sprintf("*%d\r\n", len(words))
	for _, word := range words {
		text += bulk(word)
	}
	return text
}

// pattern is text in which a misplaced piece shows.
func pattern(size int) string {
	var b strings.Builder
	for i := 0; b.Len() < size; i++ {
		fmt.Fprintf(&b, "%d\r\n%s", i, "$*\x00..........................................................")
	}
	return b.String()[:size]
}
