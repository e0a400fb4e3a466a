package resp

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/respmux/respmux/internal/num"
)

// maxLengthLine bounds the search for the end of a "*3" or "$5" line.
const maxLengthLine = 64 << 10

// A ProtocolError is input that is no command. Nothing after it can be parsed.
type ProtocolError struct {
	Reason string // in Redis's words, where it has some
	Limit  string // the field of [RequestLimits] that was exceeded, if one was
}

func (e *ProtocolError) Error() string { return "Protocol error: " + e.Reason }

// RequestLimits bound one command. All must be positive.
type RequestLimits struct {
	WordSize    int // bytes in a word of an array
	Words       int // words in a command
	InlineSize  int // bytes in an inline command, before its line feed
	CommandSize int // bytes in a whole array, as sent
}

// A Parser finds the commands in a stream of requests. It keeps no input, only
// how far it has looked, so a command that arrives in pieces costs linear time.
type Parser struct {
	Limits RequestLimits
	strict bool // see ParseStrict

	checked  int // length of the unfinished array's valid, whole elements
	left     int // words of it that follow those
	searched int // bytes of the unfinished line that hold no line ending
	size     int // see Size
}

// Size is the length that the unfinished command will have, or 0 while that is
// unknown. It is only the client's claim.
func (p *Parser) Size() int { return p.size }

// Parse reads the command at the start of buf, appends its words, and returns
// its length. The words point into buf, which an inline command overwrites. A
// blank line or an empty array has a length and no words.
//
// A length of 0 means that the command is unfinished: call again with the same
// bytes and more. An error is a [*ProtocolError].
func (p *Parser) Parse(words [][]byte, buf []byte) ([][]byte, int, error) {
	if len(buf) == 0 || len(buf) < p.size {
		return words, 0, nil
	}
	if buf[0] != '*' {
		return p.inline(words, buf)
	}
	arrived := p.checked > 0
	if arrived {
		// buf may have moved since the last call, so the words are collected
		// in a second pass, once all have arrived.
		if _, n, err := p.elements(nil, buf, p.checked, p.left, false); n == 0 {
			return words, 0, err
		}
	}
	count, pos := shortLength(buf, 0)
	if pos == 0 {
		var err error
		if count, pos, err = p.length(buf, 0, "mbulk", "multibulk"); pos == 0 {
			return words, 0, err
		}
	}
	p.searched = 0
	if count > p.Limits.Words {
		return words, 0, &ProtocolError{Reason: "invalid multibulk length", Limit: "Words"}
	}
	if arrived && count > 0 {
		words = slices.Grow(words, count) // growing by steps would leave several times as much garbage
	}
	more, n, err := p.elements(words, buf, pos, count, true)
	if n == 0 {
		return more[:len(words)], 0, err
	}
	return more, n, nil
}

// elements walks over left words from buf[pos], and returns where they end.
func (p *Parser) elements(words [][]byte, buf []byte, pos, left int, collect bool) ([][]byte, int, error) {
	p.size = 0
	for ; left > 0 && pos < len(buf); left-- {
		if buf[pos] != '$' {
			return words, 0, &ProtocolError{Reason: "expected '$', got '" + string(buf[pos:pos+1]) + "'"}
		}
		size, start := shortLength(buf, pos)
		if start == 0 {
			var err error
			if p.strict {
				size, start, err = strictLength(buf, pos)
			} else {
				size, start, err = p.length(buf, pos, "bulk", "bulk")
			}
			if err != nil {
				return words, 0, err
			}
			if start == 0 {
				break
			}
		}
		p.searched = 0
		if size < 0 || size > p.Limits.WordSize || size > p.Limits.CommandSize-start-2 {
			return words, 0, p.badSize(size)
		}
		end := start + size
		if end+2 > len(buf) {
			if left == 1 {
				p.size = end + 2
			}
			break
		}
		if buf[end] != '\r' || buf[end+1] != '\n' {
			return words, 0, &ProtocolError{Reason: "expected CRLF after bulk data"}
		}
		if collect {
			words = append(words, buf[start:end:end])
		}
		pos = end + 2
	}
	if left > 0 {
		p.checked, p.left = pos, left
		return words, 0, nil
	}
	p.checked = 0
	return words, pos, nil
}

func (p *Parser) badSize(size int) error {
	switch {
	case size < 0:
		return &ProtocolError{Reason: "invalid bulk length"}
	case size > p.Limits.WordSize:
		return &ProtocolError{Reason: "invalid bulk length", Limit: "WordSize"}
	}
	reason := fmt.Sprintf("command is longer than the limit of %d bytes of pending input", p.Limits.CommandSize)
	return &ProtocolError{Reason: reason, Limit: "CommandSize"}
}

// shortLength is the fast path of length, for whole lines of one or two digits.
func shortLength(buf []byte, pos int) (n, next int) {
	if len(buf)-pos < 5 {
		return 0, 0
	}
	b := buf[pos : pos+5]
	hi, lo := b[1]-'0', b[2]-'0'
	if hi <= 9 && b[2] == '\r' && b[3] == '\n' {
		return int(hi), pos + 4
	}
	if hi-1 <= 8 && lo <= 9 && b[3] == '\r' && b[4] == '\n' {
		return int(hi*10 + lo), pos + 5
	}
	return 0, 0
}

// length reads the number after the type byte at buf[pos], and returns where
// the next line starts, or 0. Redis's errors spell the type in two ways.
func (p *Parser) length(buf []byte, pos int, short, long string) (n, next int, err error) {
	line := buf[pos:]
	end := p.search(line, '\r', maxLengthLine)
	switch {
	case end < 0 && len(line) > maxLengthLine:
		return 0, 0, &ProtocolError{Reason: "too big " + short + " count string"}
	case end < 0 || end+1 == len(line):
		return 0, 0, nil
	}
	value, ok := num.ParseInt(line[1:end])
	if !ok || line[end+1] != '\n' {
		return 0, 0, &ProtocolError{Reason: "invalid " + long + " length"}
	}
	return int(value), pos + end + 2, nil
}

// search finds c at an index of at most limit, starting where it last gave up.
func (p *Parser) search(line []byte, c byte, limit int) int {
	if len(line) > limit {
		line = line[:limit+1]
	}
	i := bytes.IndexByte(line[p.searched:], c)
	if i < 0 {
		p.searched = len(line)
		return -1
	}
	p.searched += i
	return p.searched
}

func (p *Parser) inline(words [][]byte, buf []byte) ([][]byte, int, error) {
	end := p.search(buf, '\n', p.Limits.InlineSize)
	if end < 0 {
		if len(buf) > p.Limits.InlineSize {
			return words, 0, &ProtocolError{Reason: "too big inline request", Limit: "InlineSize"}
		}
		return words, 0, nil
	}
	p.searched = 0
	more, err := splitInPlace(words, buf[:end])
	if err != nil {
		return words, 0, err
	}
	if len(more)-len(words) > p.Limits.Words {
		return words, 0, &ProtocolError{Reason: "too many words in inline request", Limit: "Words"}
	}
	return more, end + 1, nil
}
