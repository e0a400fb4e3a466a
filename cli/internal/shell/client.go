package shell

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

const connectTimeout = 10 * time.Second

// A client is a connection that can be made again: it keeps in its Options the
// login and the group that commands have chosen.
type client struct {
	Options
	conn    net.Conn
	replies <-chan result[router.Reply]
	hangUp  context.CancelFunc
	broken  error // why the connection cannot be used

	inMulti, monitoring bool
	subscriptions       map[bool]int64 // by whether they are to shard channels
}

func (c *client) connect(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, connectTimeout, fmt.Errorf("no answer in %v", connectTimeout))
	defer cancel()
	dial := new(net.Dialer).DialContext
	if c.TLS != nil {
		dial = (&tls.Dialer{Config: c.TLS}).DialContext
	}
	conn, err := dial(ctx, c.Network, c.Addr)
	if err == nil {
		life, hangUp := context.WithCancel(context.WithoutCancel(ctx))
		in := bufio.NewReader(conn)
		*c = client{
			Options: c.Options, conn: conn, hangUp: hangUp, subscriptions: map[bool]int64{},
			replies: produce(life, func() (router.Reply, error) { return router.ReadReply(in) }),
		}
		if err = c.greet(ctx); err == nil {
			return nil
		}
		c.close()
	}
	if op, ok := err.(*net.OpError); ok { //nolint:errorlint // only the outermost repeats the address
		err = op.Err
	}
	return fmt.Errorf("cannot connect to %s: %w", c.Addr, err)
}

// A greetingError is the server's refusal of a login or a group.
type greetingError struct{ command, reply string }

func (e *greetingError) Error() string { return e.reply }

func (c *client) greet(ctx context.Context) error {
	var steps [][]string
	if c.User != "" {
		steps = append(steps, []string{"auth", c.User, c.Password})
	} else if c.Password != "" {
		steps = append(steps, []string{"auth", c.Password})
	}
	steps = append(steps, []string{"hello", "3"})
	if c.Group != "" {
		steps = append(steps, []string{"select", c.Group})
	}
	for _, words := range steps {
		r, err := c.ask(ctx, words...)
		if err != nil && c.TLS == nil && ctx.Err() == nil {
			return fmt.Errorf("%w; if it expects TLS, add --tls", err)
		} else if err != nil {
			return err
		}
		// A server that lacks HELLO, or wants a login first, is spoken to in RESP2.
		if r.Kind == router.KindError && words[0] != "hello" {
			return &greetingError{command: words[0], reply: escape(r.Text)}
		}
	}
	return nil
}

func (c *client) close() {
	c.hangUp()
	c.conn.Close()
	c.replies, c.broken = nil, cmp.Or(c.broken, net.ErrClosed)
}

// ask runs a command of the shell's own, and returns its reply.
func (c *client) ask(ctx context.Context, words ...string) (reply router.Reply, err error) {
	err = c.do(ctx, words, func(r router.Reply) { reply = r })
	return reply, err
}

// do sends a command, and gives show all that arrives until it is answered.
func (c *client) do(ctx context.Context, words []string, show func(router.Reply)) error {
	sendErr := c.send(ctx, words)
	name := strings.ToLower(words[0])
	// SUBSCRIBE and its kin have no reply, but confirm each channel.
	for unconfirmed := max(len(words)-1, 1); unconfirmed > 0; {
		// A server that cuts a command short says why, so read even after sendErr.
		r, err := c.receive(ctx)
		if err != nil {
			if ctx.Err() != nil {
				return context.Cause(ctx) // send may have closed the connection for that
			}
			if name == "shutdown" && sendErr == nil && errors.Is(err, io.EOF) {
				return nil
			}
			return err
		}
		show(r)
		switch kind := pushKind(r); {
		case isSubscription(name) && kind == name:
			unconfirmed--
			c.subscriptions[strings.HasPrefix(name, "ss") || strings.HasPrefix(name, "sun")] = r.Elems[2].Int
		case r.Kind == router.KindPush, c.listening() && strings.HasSuffix(kind, "message"):
		default:
			c.track(name, words[1:], r)
			return nil
		}
	}
	return nil
}

func (c *client) send(ctx context.Context, words []string) error {
	out := fmt.Appendf(nil, "*%d\r\n", len(words))
	for _, word := range words {
		out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(word), word)
	}
	conn := c.conn
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_, err := conn.Write(out)
	return err
}

func (c *client) receive(ctx context.Context) (router.Reply, error) {
	if c.broken == nil {
		select {
		case <-ctx.Done():
			return router.Reply{}, context.Cause(ctx)
		case r := <-c.replies:
			c.broken = r.err
			if r.err == nil {
				return r.value, nil
			}
		}
	}
	if errors.Is(c.broken, io.EOF) {
		return router.Reply{}, fmt.Errorf("the server closed the connection (%w)", c.broken)
	}
	return router.Reply{}, fmt.Errorf("lost the connection: %w", c.broken)
}

// track follows the state that a command has given the connection.
func (c *client) track(name string, args []string, r router.Reply) {
	switch {
	case name == "exec" || name == "discard":
		c.inMulti = false
	case r.Kind == router.KindError || r.Kind == router.KindStatus && r.Text == "QUEUED":
	case name == "multi":
		c.inMulti = true
	case name == "monitor":
		c.monitoring = true
	case name == "select" && len(args) == 1:
		c.Group = args[0]
	case name == "auth" && len(args) == 1:
		c.User, c.Password = "", args[0]
	case name == "auth" && len(args) == 2:
		c.User, c.Password = args[0], args[1]
	case name == "hello" && len(args) >= 4 && strings.EqualFold(args[1], "auth"):
		c.User, c.Password = args[2], args[3]
	case name == "reset":
		c.User, c.Password, c.Group, c.inMulti, c.monitoring = "", "", "", false, false
		clear(c.subscriptions)
	}
}

// listening reports whether the server will send more without being asked.
func (c *client) listening() bool {
	return c.monitoring || c.subscriptions[false]+c.subscriptions[true] > 0
}

func isSubscription(name string) bool {
	prefix, ok := strings.CutSuffix(name, "subscribe")
	return ok && slices.Contains([]string{"", "p", "s", "un", "pun", "sun"}, prefix)
}

// pushKind returns the first word of what may be a pub/sub push, in either protocol.
func pushKind(r router.Reply) string {
	if len(r.Elems) < 3 {
		return ""
	}
	return r.Elems[0].Text
}
