package router

// This file holds a long reply or message within the limits on clients' memory.
//
// Output that goes straight to a socket is moved out of the buffer in pieces, which the executor
// holds once for all the clients that are sent the same bytes. Any other output, such as the
// reply to a called command, stays in one buffer, which counts as the command's working memory.

import (
	"errors"
	"time"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/request/dispatch"
)

const (
	pieceSize = 128 << 10
	// leastPiece is the length below which a piece is not worth a system call of its own.
	leastPiece = 16 << 10
	// longValue is the length from which a value of a message is held in pieces. A reply's must fill one.
	longValue = 64 << 10
)

var errCut = errors.New("the client is being disconnected for passing a limit on its memory")

// splicer returns the link that can take pieces of this output, or nil.
func (w *Writer) splicer() dispatch.Splicer {
	cn := w.pushTo
	if w.command != nil {
		cn = w.command.conn
	}
	if cn == nil || w.out != cn.out {
		return nil
	}
	return cn.splicer
}

// spliced is the length of the connection's output that is in pieces.
func (cn *Conn) spliced() (length int) {
	if cn.splicer != nil {
		length, _ = cn.splicer.Spliced()
	}
	return length
}

// truncate drops the connection's output from a position on.
func (cn *Conn) truncate(at int) {
	*cn.out = (*cn.out)[:at]
	if cn.splicer != nil {
		cn.splicer.Unsplice(at)
	}
}

// writeLong writes a binary string that add has counted.
func writeLong[S string | []byte](w *Writer, s S) {
	link := w.splicer()
	if link == nil || len(s) < longValue || len(s) < pieceSize && w.command != nil {
		w.meter.StepBytes(len(s))
		if w.grow(len(s) + framing) {
			b := appendHeader(*w.out, '$', int64(len(s)))
			*w.out = append(pace.AppendBytes(w.meter, b, s), '\r', '\n')
		}
		return
	}
	*w.out = appendHeader(*w.out, '$', int64(len(s)))
	w.seal(link, leastPiece)
	for len(s) >= leastPiece && !w.Full() {
		n := min(len(s), pieceSize)
		w.splice(link, len(*w.out), []byte(s[:n]))
		s = s[n:]
		w.meter.StepBytes(n)
	}
	if !w.Full() {
		*w.out = append(append(*w.out, s...), '\r', '\n')
	}
}

// seal moves the end of the buffer into pieces, each of at least so many bytes. Equal replies are
// cut at the same places. The first byte beyond the floor stays, so that the position of a piece
// tells which reply or array it belongs to.
func (w *Writer) seal(link dispatch.Splicer, least int) {
	_, last := link.Spliced()
	from := max(w.floor+1, last)
	if len(*w.out)-from < least {
		return
	}
	rest := (*w.out)[from:]
	for len(rest) >= least && !w.Full() {
		n := min(len(rest), pieceSize)
		w.splice(link, from, rest[:n])
		rest = rest[n:]
	}
	*w.out = append((*w.out)[:from], rest...)
	w.paceAt = min(w.paceAt, len(*w.out)+paceInterval)
}

func (w *Writer) splice(link dispatch.Splicer, at int, data []byte) {
	c := w.command
	if c != nil {
		c.conn.pin()
		c.conn.maxOutput = 0 // which ends its turn
	}
	w.limit -= len(data)
	if isNew := link.Splice(at, data); c != nil && isNew && !c.host.isSmall(c.conn.spliced()) {
		w.refuseFor(c.checkReply(0))
	}
}

// grow makes room in the buffer for n more bytes, and reports whether the reply may go on.
func (w *Writer) grow(n int) bool {
	out := *w.out
	if n <= cap(out)-len(out) {
		return true
	}
	if c := w.command; c != nil && len(out)+n > pieceSize && !c.host.isSmall(len(out)+n) && w.splicer() == nil && c.isLimited() {
		size := max(n, len(out)/2)
		if w.refuseFor(c.checkReply(size)) {
			return false
		}
		c.ownerOfOutput().charge(size)
	}
	*w.out = pace.Enlarge(w.meter, out, n)
	return true
}

// refuseFor ends the reply if there is an error, and reports whether there is.
func (w *Writer) refuseFor(err error) bool {
	if err != nil {
		w.limit, w.refusal = -1, err
		w.state |= wroteTooMuch
	}
	return err != nil
}

// ownerOfOutput returns the command at whose end the buffer of c's reply is given up.
func (c *Context) ownerOfOutput() *Context {
	for c.parent != nil {
		if c.parent.w.out != c.w.out {
			return c.parent
		}
		c = c.parent
	}
	return c
}

// checkReply returns an error if the reply may not take n more bytes. A command that has written
// must be answered if at all possible, so the memory that its end will free does not count.
func (c *Context) checkReply(n int) error {
	cn := c.conn
	switch {
	case cn.link.WasCut():
		return errCut
	case c.form.route.Is(WholeReply):
		cn.spareForRemoved()
		return nil
	case c.hasWritten():
		n -= cn.holds
	}
	return cn.checkRoom(int64(n))
}

// spareForRemoved lets a client read a reply that passes its group's quota, if the reply has what the command
// removed. Cutting the client at once would lose that data. A group has one such reader at a time, for a few seconds.
func (cn *Conn) spareForRemoved() {
	const patience, period = 5 * time.Second, 20 * time.Millisecond
	h, t := cn.host, cn.charged
	if t == nil || t.spared != nil {
		return
	}
	if limit := t.account.Limit.Load(); limit == 0 || t.account.Used.Load() <= limit {
		return
	}
	t.spared = cn
	deadline := h.now.Add(patience)
	var check func()
	check = func() {
		if _, unsent := cn.link.Pending(); unsent > 0 && !cn.closed && h.now < deadline || cn.parked != nil {
			h.After(period, check)
			return
		}
		t.spared = nil
		cn.unpin()
	}
	h.After(period, check)
}
