package testenv

import (
	"bufio"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/request/resp"
	"github.com/respmux/respmux/router"
)

// A Client is one connection, with no handshake, retry or conversion. Methods
// that return no error fail the test instead, so they are for its goroutine.
type Client struct {
	t    testing.TB
	conn net.Conn
	in   *bufio.Reader
}

// Dial connects to a TCP address, until the test ends.
func Dial(t testing.TB, addr string) *Client {
	t.Helper()
	conn, err := net.DialTimeout("tcp", addr, Patience)
	if err != nil {
		t.Fatal(err)
	}
	return NewClient(t, conn)
}

// NewClient speaks over conn, and closes it when the test ends.
func NewClient(t testing.TB, conn net.Conn) *Client {
	c := &Client{t: t, conn: conn, in: bufio.NewReader(conn)}
	t.Cleanup(c.Close)
	return c
}

// Close disconnects the client.
func (c *Client) Close() { c.conn.Close() }

// Write sends commands, in one piece.
func (c *Client) Write(commands ...[]string) error {
	var out []byte
	for _, words := range commands {
		out = fmt.Appendf(out, "*%d\r\n", len(words))
		for _, word := range words {
			out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	if err := c.conn.SetWriteDeadline(time.Now().Add(Patience)); err != nil {
		return err
	}
	_, err := c.conn.Write(out)
	return err
}

// Read returns the next reply or push. An error reply is not an error.
func (c *Client) Read() (router.Reply, error) {
	if err := c.conn.SetReadDeadline(time.Now().Add(Patience)); err != nil {
		return router.Reply{}, err
	}
	return router.ReadReply(c.in)
}

// Send sends a command, and does not wait for its reply.
func (c *Client) Send(words ...string) {
	c.t.Helper()
	if err := c.Write(words); err != nil {
		c.t.Fatalf("sending %.40q: %v", words, err)
	}
}

// Receive returns the next reply or push.
func (c *Client) Receive() router.Reply {
	c.t.Helper()
	reply, err := c.Read()
	if err != nil {
		c.t.Fatalf("reading from %s: %v", c.conn.RemoteAddr(), err)
	}
	return reply
}

// Do sends a command and returns the next reply.
func (c *Client) Do(words ...string) router.Reply {
	c.t.Helper()
	c.Send(words...)
	return c.Receive()
}

// Expect sends a command, split as by [Split], and fails the test unless the
// reply is want, in the form of [router.Reply.String].
func (c *Client) Expect(line, want string) {
	c.t.Helper()
	if got := c.Do(Split(c.t, line)...).String(); got != want {
		c.t.Errorf("%s\n got: %s\nwant: %s", line, got, want)
	}
}

// Split splits a line into words, as redis-cli would.
func Split(t testing.TB, line string) (words []string) {
	t.Helper()
	raw, err := resp.SplitLine([]byte(line))
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	for _, word := range raw {
		words = append(words, string(word))
	}
	return words
}
