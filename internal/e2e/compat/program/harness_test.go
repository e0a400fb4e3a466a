package program

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
)

const (
	patience = time.Minute
	anyPort  = "127.0.0.1:0"
	// asMain is the variable that has the test binary run Main.
	asMain = "PROGRAM_AS_MAIN"
)

func TestMain(m *testing.M) {
	if os.Getenv(asMain) != "" {
		go func() { // the input ends when the test's process does
			_, _ = io.Copy(io.Discard, os.Stdin)
			os.Exit(3)
		}()
		Main()
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// same compares what fmt prints of the values, between spaces, with want.
func same(t *testing.T, want string, values ...any) {
	t.Helper()
	for i, value := range values {
		if b, ok := value.([]byte); ok {
			values[i] = string(b)
		}
	}
	if got := strings.TrimSuffix(fmt.Sprintln(values...), "\n"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got the error %v, want %v", err, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// matches compares a reply with want, in which a final "..." stands for any text.
func matches(reply router.Reply, want string) bool {
	prefix, open := strings.CutSuffix(want, "...")
	return reply.String() == want || open && strings.HasPrefix(reply.String(), prefix)
}

type server struct {
	*respmux.Server
	t    *testing.T
	stop func() error
}

func serve(t *testing.T, r *router.Router, options ...respmux.Option) *server {
	t.Helper()
	srv := must(respmux.New(r, options...))
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- srv.Run(ctx) }()
	s := &server{Server: srv, t: t}
	s.stop = sync.OnceValue(func() error {
		cancel()
		return <-ended
	})
	select {
	case <-srv.Ready():
	case err := <-ended:
		t.Fatalf("the server did not start: %v", err)
	}
	t.Cleanup(func() { _ = s.stop() })
	return s
}

func (s *server) do(line string) router.Reply {
	reply, _ := s.Do(s.t.Context(), strings.Fields(line)...) // an error is in the reply too
	return reply
}

func (s *server) expect(line, want string) {
	s.t.Helper()
	if reply := s.do(line); !matches(reply, want) {
		s.t.Errorf("%s: got %s, want %s", line, reply, want)
	}
}

func (s *server) await(line, want string) {
	s.t.Helper()
	await(s.t, line+" to give "+want, func() bool { return matches(s.do(line), want) })
}

type client struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

func dial(t *testing.T, addr string) *client {
	conn := must(net.Dial("tcp", addr))
	t.Cleanup(func() { _ = conn.Close() })
	return &client{t: t, conn: conn, in: bufio.NewReader(conn)}
}

func (c *client) do(line string) router.Reply {
	must(io.WriteString(c.conn, line+"\r\n"))
	return c.receive()
}

func (c *client) receive() router.Reply {
	check(c.conn.SetDeadline(time.Now().Add(patience)))
	return must(router.ReadReply(c.in))
}

func (c *client) expect(line, want string) {
	c.t.Helper()
	if reply := c.do(line); !matches(reply, want) {
		c.t.Errorf("%s: got %s, want %s", line, reply, want)
	}
}
