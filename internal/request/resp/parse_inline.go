package resp

import (
	"bytes"
	"encoding/hex"
)

// SplitLine splits an inline command into words, with Redis's quoting: double
// quotes take the escapes \xHH, \n, \r, \t, \b and \a, and single quotes take
// only \'. The words do not share memory with line. The only error is a
// [*ProtocolError] for unbalanced quotes.
func SplitLine(line []byte) ([][]byte, error) {
	return splitInPlace(nil, bytes.Clone(line))
}

// splitInPlace appends the words of line to words. It unquotes each over its
// own spelling, which is never shorter.
func splitInPlace(words [][]byte, line []byte) ([][]byte, error) {
	before := len(words)
	for {
		for len(line) > 0 && isInlineSpace(line[0]) {
			line = line[1:]
		}
		if len(line) == 0 {
			return words, nil
		}
		end := bytes.IndexAny(line, " \t\r\n\"'")
		if end < 0 {
			end = len(line)
		}
		word, rest := line[:end], line[end:]
		if len(rest) > 0 && !isInlineSpace(rest[0]) {
			var closed bool
			word, rest, closed = appendUnquoted(word, rest)
			if !closed || len(rest) > 0 && !isInlineSpace(rest[0]) {
				return words[:before], &ProtocolError{Reason: "unbalanced quotes in request"}
			}
		}
		words = append(words, word[:len(word):len(word)])
		line = rest
	}
}

// appendUnquoted appends the text between the quote that starts s and its
// partner, and returns what follows.
func appendUnquoted(word, s []byte) (unquoted, rest []byte, closed bool) {
	quote := s[0]
	for s = s[1:]; len(s) > 0; {
		c, width := s[0], 1
		switch {
		case c == quote:
			return word, s[1:], true
		case c != '\\' || len(s) == 1:
		case quote == '"':
			c, width = decodeEscape(s)
		case s[1] == '\'':
			c, width = '\'', 2
		}
		word, s = append(word, c), s[width:]
	}
	return word, nil, false
}

// decodeEscape reads the backslash and at least one more byte that start s.
func decodeEscape(s []byte) (c byte, width int) {
	switch s[1] {
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'b':
		return '\b', 2
	case 'a':
		return '\a', 2
	case 'x':
		var b [1]byte
		if len(s) >= 4 {
			if _, err := hex.Decode(b[:], s[2:4]); err == nil {
				return b[0], 4
			}
		}
	}
	return s[1], 2
}

func isInlineSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }
