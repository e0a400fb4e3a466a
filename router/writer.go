package router

import (
	"math/big"
	"slices"
	"strconv"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/pace"
)

// A Writer writes one reply, value by value, in the client's protocol: a type
// that RESP2 lacks is sent as the nearest that it has. An aggregate is its
// header followed by its elements, which may be aggregates too:
//
//	w := c.Reply()
//	w.Map(1)
//	w.String("scores")
//	w.Array(2)
//	w.Float(1.5)
//	w.Null()
//	return nil
//
// A Writer copies what it is given. It is valid until the function that
// obtained it returns.
type Writer struct {
	meter  *pace.Meter
	paceAt int // the length of out at the next safe point
	out    *[]byte
	start  int // where this reply begins in out
	limit  int // the longest that out may become
	resp3  bool
	flush  func() // sends what it has, if it is a stream's

	// For long output; see writer_long.go.
	command *Context // whose reply it writes, or nil
	pushTo  *Conn    // whose message it writes, or nil
	floor   int      // where the reply, or the array of unknown length, begins in out
	refusal error    // why it is full, if not for its limit

	pending int // values still owed
	state   writerState
}

type writerState uint8

const (
	wroteExtra writerState = 1 << iota
	wroteTooMuch
)

// openBias stands in for the length of an aggregate until that is known.
const openBias = 1 << 40

func (w *Writer) begin(meter *pace.Meter, out *[]byte, limit int, resp3 bool) {
	// Field by field: a literal is built on the stack, and copying it stalls.
	w.out, w.start, w.limit, w.resp3 = out, len(*out), limit, resp3
	w.meter, w.paceAt, w.pending, w.state, w.floor = meter, pace.Piece, 1, 0, w.start
}

// discard takes back all that has been written.
func (w *Writer) discard() {
	*w.out = (*w.out)[:w.start]
	if link := w.splicer(); link != nil {
		link.Unsplice(w.start)
	}
	w.pending, w.state, w.floor, w.refusal = 1, 0, w.start, nil
}

func (w *Writer) isEmpty() bool { return len(*w.out) == w.start && w.state == 0 }

// add counts one value of about the given size, and reports whether to write it.
func (w *Writer) add(size int) bool {
	if w.pending <= 0 {
		w.state |= wroteExtra
	}
	w.pending--
	if len(*w.out)+size > w.limit {
		w.state |= wroteTooMuch
		return false
	}
	if len(*w.out) >= w.paceAt {
		return w.pace()
	}
	return true
}

// paceInterval is how many bytes of short values come between two safe points.
const paceInterval = 2 << 10

// pace is a safe point in a long reply, and reports whether the reply may go on. It also makes
// room for the short values up to the next, since append would copy the reply in one piece.
func (w *Writer) pace() bool {
	const steps = 64
	w.meter.Spend(steps)
	if w.flush != nil && len(*w.out) >= streamPiece && w.pending < openBias/2 {
		w.flush()
	}
	if len(*w.out)-w.floor > pieceSize {
		if link := w.splicer(); link != nil {
			w.seal(link, pieceSize)
		}
	}
	w.paceAt = len(*w.out) + paceInterval
	return w.grow(paceInterval+pace.Piece+framing) && w.limit >= 0
}

func (w *Writer) literal(resp2, resp3 string) {
	if w.resp3 {
		resp2 = resp3
	}
	if w.add(0) {
		*w.out = append(*w.out, resp2...)
	}
}

func appendHeader(b []byte, kind byte, n int64) []byte {
	switch u := uint64(n); {
	case u < 10:
		return append(b, kind, '0'+byte(u), '\r', '\n')
	case u < 100:
		return append(b, kind, '0'+byte(u/10), '0'+byte(u%10), '\r', '\n')
	}
	return append(strconv.AppendInt(append(b, kind), n, 10), '\r', '\n')
}

const (
	framing   = 32 // is the most that a value takes beyond its bytes
	smallBulk = 1 << 10
)

func writeBulk[S string | []byte](w *Writer, s S) {
	switch {
	case !w.add(len(s)):
	case len(s) <= smallBulk:
		b := appendHeader(slices.Grow(*w.out, len(s)+framing), '$', int64(len(s)))
		*w.out = append(append(b, s...), '\r', '\n')
	default:
		writeLong(w, s)
	}
}

// line writes a value that ends at a line break, and so cannot contain one.
func (w *Writer) line(kind byte, text string) {
	if !w.add(len(text)) {
		return
	}
	*w.out = append(*w.out, kind)
	for {
		n := min(len(text), pace.Piece)
		b := append(*w.out, text[:n]...)
		for i := len(b) - n; i < len(b); i++ {
			if b[i] == '\r' || b[i] == '\n' {
				b[i] = ' '
			}
		}
		*w.out, text = b, text[n:]
		if text == "" || !w.pace() {
			break
		}
	}
	*w.out = append(*w.out, '\r', '\n')
}

// RESP3 reports whether the client speaks RESP3, for the few replies whose
// shape differs between the protocols.
func (w *Writer) RESP3() bool { return w.resp3 }

// Status writes a simple string, such as "OK". Line breaks become spaces.
func (w *Writer) Status(text string) { w.line('+', text) }

// Error writes an error as an element of an aggregate. To fail a whole command,
// return the error from the handler.
func (w *Writer) Error(err error) { w.line('-', errorText(err)) }

// Int writes an integer.
func (w *Writer) Int(n int64) {
	if w.add(0) {
		*w.out = appendHeader(*w.out, ':', n)
	}
}

// Bulk writes a binary string. A nil slice is the empty string, not null.
func (w *Writer) Bulk(b []byte) { writeBulk(w, b) }

// String writes a binary string.
func (w *Writer) String(s string) { writeBulk(w, s) }

// Null writes the absence of a value.
func (w *Writer) Null() { w.literal("$-1\r\n", "_\r\n") }

// NullArray writes the absence of an array, which RESP2 tells from Null.
func (w *Writer) NullArray() { w.literal("*-1\r\n", "_\r\n") }

// Bool writes a boolean; in RESP2, the integer 1 or 0.
func (w *Writer) Bool(b bool) {
	if b {
		w.literal(":1\r\n", "#t\r\n")
	} else {
		w.literal(":0\r\n", "#f\r\n")
	}
}

// Float writes a double with Redis's 17 digits; in RESP2, as a string.
func (w *Writer) Float(x float64) {
	var digits [32]byte
	w.number(',', num.AppendFloat(digits[:0], x))
}

// BigInt writes an integer of any size; in RESP2, as a string.
func (w *Writer) BigInt(n *big.Int) { w.number('(', n.Append(nil, 10)) }

func (w *Writer) number(kind byte, digits []byte) {
	if !w.resp3 {
		w.Bulk(digits)
	} else if w.add(len(digits)) {
		*w.out = append(append(append(*w.out, kind), digits...), '\r', '\n')
	}
}

// Verbatim writes text that is meant to be shown as it is; in RESP2, as a
// string. The format has three letters: "txt" or "mkd".
func (w *Writer) Verbatim(format, text string) {
	if !w.resp3 {
		w.String(text)
	} else if w.add(len(text)) {
		b := appendHeader(*w.out, '=', int64(len(text)+4))
		b = append(append(b, (format + "   ")[:3]...), ':')
		*w.out = append(append(b, text...), '\r', '\n')
	}
}

// aggregate writes the header of n elements that are width values each.
func (w *Writer) aggregate(kind byte, n, width int) {
	if n < 0 {
		panic("router: an aggregate cannot have a negative length")
	}
	if w.add(min(n, w.limit+1)) {
		if w.resp3 {
			*w.out = appendHeader(*w.out, kind, int64(n))
		} else {
			*w.out = appendHeader(*w.out, '*', int64(n*width))
		}
	}
	w.pending += n * width
}

// Array begins an array of n values.
func (w *Writer) Array(n int) { w.aggregate('*', n, 1) }

// Set begins a set of n values; in RESP2, an array.
func (w *Writer) Set(n int) { w.aggregate('~', n, 1) }

// Map begins a map of n pairs, each a key and then its value; in RESP2, an
// array of 2n values.
func (w *Writer) Map(n int) { w.aggregate('%', n, 2) }

// Push begins an out-of-band message of n values; in RESP2, an array.
func (w *Writer) Push(n int) { w.aggregate('>', n, 1) }

// Attributes calls pairs to write n keys and values that describe the value
// written next. RESP2 has no attributes, and there pairs is not called.
func (w *Writer) Attributes(n int, pairs func()) {
	if w.resp3 {
		w.aggregate('|', n, 2)
		w.pending++
		pairs()
	}
}

// Strings writes an array of strings.
func (w *Writer) Strings(values ...string) {
	w.Array(len(values))
	for _, s := range values {
		w.String(s)
	}
}

// Bulks writes an array of binary strings.
func (w *Writer) Bulks(values ...[]byte) {
	w.Array(len(values))
	for _, b := range values {
		w.Bulk(b)
	}
}

// ArrayFunc writes an array whose length is not known beforehand: it holds the
// values that elements writes, and elements returns how many those are.
func (w *Writer) ArrayFunc(elements func() int) {
	w.add(0)
	at, floor := len(*w.out), w.floor
	w.pending, w.floor = w.pending+openBias, at
	n := elements()
	w.pending, w.floor = w.pending+n-openBias, floor
	var room [framing]byte
	header := appendHeader(room[:0], '*', int64(n))
	if w.Full() || !w.grow(len(header)) {
		return
	}
	length := len(*w.out)
	out := (*w.out)[:length+len(header)]
	w.meter.Shift(out, at+len(header), at, length-at)
	copy(out[at:], header)
	*w.out = out
	if link := w.splicer(); link != nil {
		link.ShiftSplices(at, len(header))
	}
}

// Full reports whether the reply has passed the client's output limit, or a limit on clients'
// memory. A long loop can stop early on it. The reply is then replaced by an error; but if the
// command has written, which an error would deny, its client is disconnected instead.
func (w *Writer) Full() bool { return w.state&wroteTooMuch != 0 }
