package respmux_test

import (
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

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func protected(options acl.Options) *router.Router {
	r := standard.Router()
	r.Install(acl.Configure(options))
	return r
}

// untilClosed sends input, and returns all that comes back before the server hangs up.
func untilClosed(t *testing.T, addr, input string) string {
	t.Helper()
	conn := must(net.Dial("tcp", addr))
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(testenv.Patience))
	if _, err := io.WriteString(conn, input); err != nil {
		t.Fatal(err)
	}
	return string(must(io.ReadAll(conn)))
}

func TestLimitsBeforeLogin(t *testing.T) {
	srv := testenv.Serve(t, protected(acl.Options{Password: "pw"}))
	set := func(size int) string {
		return fmt.Sprintf("*3\r\n$3\r\nset\r\n$1\r\nk\r\n$%d\r\n%s\r\n", size, strings.Repeat("v", size))
	}
	const (
		noAuth   = "-NOAUTH Authentication required.\r\n"
		tooLong  = "-ERR Protocol error: unauthenticated bulk length\r\n"
		tooMany  = "-ERR Protocol error: unauthenticated multibulk length\r\n"
		ok, quit = "+OK\r\n", "quit\r\n"
	)
	for _, c := range []struct{ name, input, want string }{
		{"many words are claimed", "*11\r\n", tooMany},
		{"a long word is claimed", "*2\r\n$16385\r\n", tooLong},
		{"many words arrive", "ping\r\ndel 1 2 3 4 5 6 7 8 9 10\r\n", noAuth + tooMany},
		{"a long word arrives", set(16385), tooLong},
		{"at the limits", set(16384) + "del 1 2 3 4 5 6 7 8 9\r\n" + quit, noAuth + noAuth + ok},
		{"after a failed login", "auth x\r\n*11\r\n", "-WRONGPASS invalid username-password pair or user is disabled.\r\n" + tooMany},
		{"after RESET", "auth pw\r\nreset\r\n*11\r\n", ok + "+RESET\r\n" + tooMany},
		{"behind a login", "auth pw\r\n" + set(20_000) + set(8<<20) + "strlen k\r\n" + quit, ok + ok + ok + ":8388608\r\n" + ok},
		{"a long pipeline behind a login", "auth pw\r\n" + strings.Repeat(set(100), 5000) + quit, strings.Repeat(ok, 5002)},
	} {
		if got := untilClosed(t, srv.RedisAddr, c.input); got != c.want {
			t.Errorf("%s: got %.200q, want %.200q", c.name, got, c.want)
		}
	}
}

func TestTheBodyOfAnHTTPRequestDoesNotRun(t *testing.T) {
	r := router.New()
	r.NotFound(func(c *router.Context) error { return c.ReplyOK() })
	r.Handle("body", func(c *router.Context) error {
		t.Error("the body ran")
		return c.ReplyOK()
	})
	core, log := observer.New(zap.WarnLevel)
	srv := testenv.Serve(t, r, respmux.Logger(zap.New(core)))
	for head, want := range map[string]string{"POST / HTTP/1.1\r\n": "", "PUT / HTTP/1.1\r\nhost: localhost\r\n": "+OK\r\n"} {
		for _, addr := range []string{srv.GroupAddr, srv.RedisAddr} {
			if got := untilClosed(t, addr, head+"\r\nbody\r\n"); got != want {
				t.Errorf("%q: got %q, want %q", head, got, want)
			}
		}
	}
	if log.Len() != 1 {
		t.Errorf("logged %v, want one warning", log.All())
	}
}

// The second address is refused before it is bound. Were it not, the third is
// malformed, so that the server still could not start.
func TestListeningBeyondLoopbackNeedsAPassword(t *testing.T) {
	for want, r := range map[string]*router.Router{
		"no plugin asks clients for a password": router.New(),
		"the user 'default' needs no password":  standard.Router(),
		"the user 'ann' needs no password":      protected(acl.Options{Password: "pw", Users: map[string]string{"ann": "on nopass"}}),
	} {
		srv := must(respmux.New(r, respmux.Listen(anyPort), respmux.ListenRedis(":0"), respmux.Listen("tcp://")))
		if err := srv.Run(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMutualTLSAndRenewal(t *testing.T) {
	dir := t.TempDir()
	serverFile, clientFile := filepath.Join(dir, "server.pem"), filepath.Join(dir, "client.pem")
	first, client, stranger := testenv.Certify(t, serverFile), testenv.Certify(t, clientFile), testenv.Certify(t, filepath.Join(dir, "stranger.pem"))
	certificates := must(transport.LoadCertificates(serverFile, serverFile, clientFile))
	srv, _ := serve(t, standard.Router(), respmux.ListenTLS(anyPort, certificates.Config()), respmux.ListenRedisTLS(anyPort, certificates.Config()))
	expect := func(what string, want bool, server tls.Certificate, own ...tls.Certificate) {
		t.Helper()
		config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: own}
		config.RootCAs.AddCert(server.Leaf)
		for _, d := range []router.Dialect{router.GroupDialect, router.RedisDialect} {
			var reply []byte
			conn, err := tls.Dial("tcp", srv.Addr(d).String(), config)
			if err == nil {
				_, _ = io.WriteString(conn, "quit\r\n")
				reply, err = io.ReadAll(conn)
				_ = conn.Close()
			}
			if (string(reply) == "+OK\r\n") != want {
				t.Errorf("%s: got %q and %v", what, reply, err)
			}
		}
	}
	expect("a known client", true, first, client)
	expect("no certificate", false, first)
	expect("a stranger", false, first, stranger)

	if err := os.WriteFile(serverFile, []byte("half written"), 0o600); err != nil || certificates.Reload() == nil {
		t.Fatal("a bad certificate was not refused", err)
	}
	expect("after a failed renewal", true, first, client)
	second := testenv.Certify(t, serverFile)
	if err := certificates.Reload(); err != nil {
		t.Fatal(err)
	}
	expect("after a renewal", true, second, client)
	expect("trusting only the old certificate", false, first, client)

	if _, err := respmux.New(standard.Router(), respmux.ListenTLS(anyPort, nil)); err == nil {
		t.Error("a nil configuration would serve plain text")
	}
}
