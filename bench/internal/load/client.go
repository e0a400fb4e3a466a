// Package load sends work to a server, and treats every error reply as a failure.
package load

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

// patience bounds the wait for a server that has stopped answering.
const patience = 2 * time.Minute

// A Client is one RESP2 connection, for one goroutine. It has no pool, handshake
// or retry, since any of them would change what is measured.
type Client struct {
	conn net.Conn
	in   *bufio.Reader
	out  []byte
}

// Dial connects to addr.
func Dial(addr string) (*Client, error) {
	conn, err := net.DialTimeout("tcp", addr, patience)
	if err != nil {
		return nil, err
	}
	return &Client{conn: conn, in: bufio.NewReader(conn)}, nil
}

// Close closes the connection. Any goroutine may call it.
func (c *Client) Close() { _ = c.conn.Close() }

// Send sends a command and leaves its reply unread.
func (c *Client) Send(words ...string) error {
	c.queue(words)
	return c.flush()
}

// Do runs a command. It returns a scalar reply's text, an array's length, or ""
// for a null.
func (c *Client) Do(words ...string) (string, error) {
	if err := c.Send(words...); err != nil {
		return "", err
	}
	reply, err := readReply(c.in)
	if err != nil {
		return "", fmt.Errorf("%s: %w", words[0], err)
	}
	return reply, nil
}

// Receive reads a message that the server has pushed, and returns it as Do would.
func (c *Client) Receive() (string, error) { return readReply(c.in) }

// Int runs a command whose reply is a number.
func (c *Client) Int(words ...string) (int, error) {
	reply, err := c.Do(words...)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(reply)
}

// Expect runs a command, and fails unless its reply is want.
func (c *Client) Expect(want string, words ...string) error {
	got, err := c.Do(words...)
	if err == nil && got != want {
		err = fmt.Errorf("%.40q replied %.40q, want %.40q", words, got, want)
	}
	return err
}

// Info returns the whole-number fields of INFO.
func (c *Client) Info() (map[string]int, error) {
	text, err := c.Do("INFO")
	fields := map[string]int{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		if n, err := strconv.Atoi(value); err == nil {
			fields[name] = n
		}
	}
	return fields, err
}

// Pipeline runs command(0) to command(n-1), and gives each reply to check. Its
// batches are small, so that they add little to the server's memory.
func (c *Client) Pipeline(n int, command func(i int) []string, check func(reply string) error) error {
	for sent, read := 0, 0; sent < n; {
		for ; sent < n && len(c.out) < 128<<10; sent++ {
			c.queue(command(sent))
		}
		if err := c.flush(); err != nil {
			return err
		}
		for ; read < sent; read++ {
			reply, err := readReply(c.in)
			if err == nil {
				err = check(reply)
			}
			if err != nil {
				return fmt.Errorf("%.40q: %w", command(read), err)
			}
		}
	}
	return nil
}

// Is returns a check for [Client.Pipeline] that accepts only want.
func Is(want string) func(reply string) error {
	return func(reply string) error {
		if reply != want {
			return fmt.Errorf("replied %.40q, want %.40q", reply, want)
		}
		return nil
	}
}

func (c *Client) queue(words []string) {
	c.header('*', len(words))
	for _, word := range words {
		c.header('$', len(word))
		c.out = append(append(c.out, word...), "\r\n"...)
	}
}

func (c *Client) header(kind byte, n int) {
	c.out = append(strconv.AppendInt(append(c.out, kind), int64(n), 10), "\r\n"...)
}

func (c *Client) flush() error {
	if err := c.conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	_, err := c.conn.Write(c.out)
	c.out = c.out[:0]
	return err
}

func readReply(in *bufio.Reader) (string, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return "", err
	}
	kind, text := line[0], strings.TrimSuffix(line[1:], "\r\n")
	switch kind {
	case '+', ':':
		return text, nil
	case '-':
		return "", fmt.Errorf("error reply: %s", text)
	}
	n, err := strconv.Atoi(text)
	switch {
	case err != nil || kind != '$' && kind != '*':
		return "", fmt.Errorf("not a RESP2 reply: %.40q", line)
	case n < 0:
		return "", nil
	case kind == '$':
		bulk := make([]byte, n+2)
		_, err := io.ReadFull(in, bulk)
		return string(bulk[:n]), err
	}
	for range n {
		if _, err := readReply(in); err != nil {
			return "", err
		}
	}
	return text, nil
}
