package router

// This file sends a reply from another goroutine, a piece at a time.

import (
	"context"
	"io"
	"math"
	"time"

	"github.com/respmux/respmux/internal/pace"
)

const (
	streamPiece  = 64 << 10
	streamWindow = 1 << 20 // of output that the client has not taken
)

// Stream has write make the reply on another goroutine. What it writes is sent as it goes, and
// w waits while the client is behind, so a reply of any size takes about a megabyte:
//
//	return c.Stream(func(ctx context.Context, w *router.Writer) error {
//		file, size, err := open(ctx, name)
//		if err != nil {
//			return err
//		}
//		defer file.Close()
//		return w.BulkFrom(file, size)
//	})
//
// Write must write one value, and is bound by the rules of [Context.Defer]. Once its ctx has
// ended, w is [Writer.Full]. An error is the reply if nothing has been sent yet, and otherwise
// disconnects the client. The elements of [Writer.ArrayFunc] are all kept until its end.
func (c *Context) Stream(write func(ctx context.Context, w *Writer) error) error {
	ctx, cancel := context.WithCancel(c.host.background.ctx)
	s := &stream{ctx: ctx, conn: c.conn, slot: c.slot}
	suspension, err := c.Suspend(func() {
		cancel()
		s.breakOff()
	})
	if err != nil {
		cancel()
		return err
	}
	s.w.begin(new(pace.Meter), &s.piece, math.MaxInt/2, c.conn.resp3)
	s.w.flush = s.flush
	c.host.work(func() error { return write(ctx, &s.w) }, func(err error) {
		cancel()
		suspension.Resume(func(c *Context) error { return s.finish(c, err) })
	})
	return nil
}

type stream struct {
	ctx  context.Context
	conn *Conn
	slot *slot // may be nil

	// For the writing goroutine, until it has ended.
	w     Writer
	piece []byte

	begun bool // some of it has been sent; for the consumer
}

// flush returns once the piece has been sent. It asks again and again, since nothing
// tells the consumer that a client has read.
func (s *stream) flush() {
	const shortest, longest = 100 * time.Microsecond, 50 * time.Millisecond
	taken, piece := make(chan bool, 1), s.piece
	for pause := shortest; s.ctx.Err() == nil; pause = min(2*pause, longest) {
		s.conn.host.Post(func() { taken <- s.offer(piece) })
		select {
		case ok := <-taken:
			if ok {
				s.piece = piece[:0]
				return
			}
			time.Sleep(pause)
		case <-s.ctx.Done():
		}
	}
	s.piece, s.w.limit = nil, -1
	s.w.state |= wroteTooMuch
}

// offer sends a piece, unless the client is behind or is owed an earlier reply.
func (s *stream) offer(piece []byte) bool {
	cn := s.conn
	if cn.link.Unread() {
		cn.Kill()
	}
	if s.ctx.Err() != nil || cn.closing && !cn.overlap.closes || cn.writing || s.slot != nil && s.slot != cn.overlap.slots[0] {
		return false
	}
	if _, unsent := cn.link.Pending(); unsent > min(streamWindow, cn.maxReply/4) && !cn.InProcess() {
		return false
	}
	if !cn.DropsReply() {
		s.begun, cn.streaming = true, true
		*cn.out = append(*cn.out, piece...)
		cn.link.Flush()
	}
	return true
}

func (s *stream) finish(c *Context, err error) error {
	c.w.pending, c.w.state = s.w.pending, s.w.state
	*c.w.out = append(*c.w.out, s.piece...)
	if err != nil || s.w.pending != 0 || s.w.state != 0 {
		s.breakOff()
	}
	c.conn.streaming = false
	return err
}

// breakOff disconnects a client that has half a reply. Anything more would be taken for its rest.
func (s *stream) breakOff() {
	if s.begun {
		s.conn.DropReplies(-1)
		s.conn.later = nil
		s.conn.Kill()
	}
}

// BulkFrom writes the next n bytes of r as a binary string. It is for [Context.Stream]: in a
// handler, every client would wait for r. After an error the reply cannot be finished.
func (w *Writer) BulkFrom(r io.Reader, n int64) error {
	if n < 0 {
		panic("router: a string cannot have a negative length")
	}
	if !w.add(int(min(n, math.MaxInt/4))) {
		return nil
	}
	*w.out = appendHeader(*w.out, '$', n)
	for n > 0 && !w.Full() {
		start, size := len(*w.out), int(min(n, streamPiece))
		*w.out = pace.Grow(w.meter, *w.out, size)[:start+size]
		if _, err := io.ReadFull(r, (*w.out)[start:]); err != nil {
			w.pending++
			return err
		}
		n -= int64(size)
		w.pace()
	}
	*w.out = append(*w.out, '\r', '\n')
	return nil
}
