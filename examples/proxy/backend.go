package main

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/respmux/respmux/router"
)

// A backend is one client's connection to the Redis. Since it is that client's alone, SELECT,
// AUTH, MULTI and WATCH work as they would without the proxy.
type backend struct {
	batch router.Batch[*exchange]
	addr  string
	gone  context.Context // ends with the client
	leave context.CancelFunc

	// For the batch's work.
	conn    net.Conn
	replies *bufio.Reader
	out     []byte
}

// An exchange is one command and its reply.
type exchange struct {
	command []byte
	reply   router.Reply
	lost    error // why there is none
}

func (b *backend) forward(c *router.Context, addr string) error {
	if b.gone == nil {
		b.addr, b.batch.Work, b.batch.Reply = addr, b.exchangeAll, reply
		b.gone, b.leave = context.WithCancel(context.Background())
	}
	return b.batch.Defer(c, &exchange{command: encode(c.Words())})
}

func encode(words [][]byte) []byte {
	size := 16
	for _, word := range words {
		size += len(word) + 16
	}
	header := func(dst []byte, kind byte, n int) []byte {
		return append(strconv.AppendInt(append(dst, kind), int64(n), 10), "\r\n"...)
	}
	command := header(make([]byte, 0, size), '*', len(words))
	for _, word := range words {
		command = append(append(header(command, '$', len(word)), word...), "\r\n"...)
	}
	return command
}

// exchangeAll sends the commands in one write, and reads their replies.
func (b *backend) exchangeAll(_ context.Context, batch []*exchange) error {
	err := b.connect()
	if err == nil {
		b.out = b.out[:0]
		for _, e := range batch {
			b.out = append(b.out, e.command...)
		}
		_, err = b.conn.Write(b.out)
	}
	for _, e := range batch {
		if err == nil {
			e.reply, err = router.ReadReply(b.replies)
		}
		e.lost = err
	}
	if cap(b.out) > 1<<20 {
		b.out = nil
	}
	return nil
}

// connect dials only once. A new connection would have lost the client's database and login.
func (b *backend) connect() (err error) {
	if b.conn != nil {
		return nil
	}
	dialer := net.Dialer{Timeout: 5 * time.Second}
	conn, err := dialer.DialContext(b.gone, "tcp", b.addr)
	if err != nil {
		return err
	}
	b.conn, b.replies = conn, bufio.NewReaderSize(conn, 32<<10)
	context.AfterFunc(b.gone, func() { _ = conn.Close() })
	return nil
}

func reply(c *router.Context, e *exchange) error {
	if e.lost != nil {
		c.Conn().Close()
		return fmt.Errorf("the proxy has no reply from its backend: %w", e.lost)
	}
	switch name := c.Route().Name(); {
	case name == "hello" && e.reply.Kind == router.KindMap:
		c.Conn().SetProtocol(3)
	case name == "hello" && e.reply.Kind == router.KindArray, name == "reset" && e.reply.Text == "RESET":
		c.Conn().SetProtocol(2)
	}
	c.Reply().Value(e.reply)
	return nil
}

func (b *backend) close() {
	if b.leave != nil {
		b.leave()
	}
}
