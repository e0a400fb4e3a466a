package router

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/pace"
)

// ReadReply reads one RESP2 or RESP3 reply, skipping attributes. Its error is
// for a stream that is broken; an error reply is a Reply like any other.
func ReadReply(r *bufio.Reader) (Reply, error) { return replyReader{r, new(pace.Meter)}.read(0) }

type replyReader struct {
	*bufio.Reader
	meter *pace.Meter
}

const maxReplyDepth = 4096

func (r replyReader) read(depth int) (Reply, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		if errors.Is(err, io.EOF) && (depth > 0 || line != "") {
			err = io.ErrUnexpectedEOF
		}
		return Reply{}, err
	}
	if len(line) < 3 || line[len(line)-2] != '\r' || depth > maxReplyDepth {
		return Reply{}, malformed(line)
	}
	prefix, text := line[0], line[1:len(line)-2]
	n, isInt := num.ParseInt([]byte(text))
	switch {
	case prefix == '+':
		return Reply{Kind: KindStatus, Text: text}, nil
	case prefix == '-':
		return Reply{Kind: KindError, Text: text}, nil
	case prefix == '(':
		return Reply{Kind: KindBigInt, Text: text}, nil
	case prefix == '_', prefix == '$' && n == -1:
		return Reply{}, nil
	case prefix == '*' && n == -1:
		return Reply{Kind: KindNullArray}, nil
	case prefix == '#' && (text == "t" || text == "f"):
		return Reply{Kind: KindBool, Int: int64(strings.Index("ft", text))}, nil
	case prefix == ',':
		if x, err := strconv.ParseFloat(strings.Replace(text, "-nan", "nan", 1), 64); err == nil {
			return Reply{Kind: KindFloat, Float: x, Text: text}, nil
		}
	case prefix == ':' && isInt:
		return Reply{Kind: KindInt, Int: n}, nil
	case !isInt || n < 0 || n > 1<<40:
	case prefix == '$':
		return r.readBlob(KindBulk, int(n))
	case prefix == '!':
		return r.readBlob(KindError, int(n))
	case prefix == '=' && n >= 4:
		return r.readBlob(KindVerbatim, int(n))
	case prefix == '*':
		return r.readElems(KindArray, n, depth)
	case prefix == '~':
		return r.readElems(KindSet, n, depth)
	case prefix == '>':
		return r.readElems(KindPush, n, depth)
	case prefix == '%':
		return r.readElems(KindMap, 2*n, depth)
	case prefix == '|':
		if _, err := r.readElems(KindMap, 2*n, depth); err != nil {
			return Reply{}, err
		}
		return r.read(depth + 1)
	}
	return Reply{}, malformed(line)
}

// readBlob takes memory as bytes arrive, not as the length claims.
func (r replyReader) readBlob(kind Kind, n int) (Reply, error) {
	var b strings.Builder
	b.Grow(min(n+2, 1<<20))
	for b.Len() < n+2 {
		chunk, err := r.Peek(min(n+2-b.Len(), r.Size()))
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return Reply{}, err
		}
		b.Write(chunk)
		r.meter.StepBytes(len(chunk))
		_, _ = r.Discard(len(chunk)) // cannot fail after Peek
	}
	text, ok := strings.CutSuffix(b.String(), "\r\n")
	if !ok {
		return Reply{}, malformed(text)
	}
	if kind == KindVerbatim {
		text = text[len("txt:"):]
	}
	return Reply{Kind: kind, Text: text}, nil
}

func (r replyReader) readElems(kind Kind, n int64, depth int) (Reply, error) {
	elems := make([]Reply, 0, min(n, 1024))
	for range n {
		e, err := r.read(depth + 1)
		if err != nil {
			return Reply{}, err
		}
		elems = pace.Append(r.meter, elems, e)
	}
	return Reply{Kind: kind, Elems: elems}, nil
}

func malformed(text string) error { return fmt.Errorf("malformed RESP reply %.40q", text) }
