package resp

import (
	"errors"
	"math"
)

// ErrMalformed is the error of [ParseStrict].
var ErrMalformed = errors.New("not a command in RESP")

// ParseStrict is [Parser.Parse] for commands that a server wrote, in a log or a
// replication stream. It has no limits on size and keeps no state. It accepts only an
// array of one or more words, and fails at the first byte that cannot belong to one, so
// that damage is never mistaken for an unfinished command.
func ParseStrict(words [][]byte, buf []byte) ([][]byte, int, error) {
	if len(buf) == 0 {
		return words, 0, nil
	}
	if buf[0] != '*' {
		return words, 0, ErrMalformed
	}
	count, pos := shortLength(buf, 0)
	if pos == 0 {
		var err error
		count, pos, err = strictLength(buf, 0)
		if pos == 0 {
			return words, 0, err
		}
	}
	if count == 0 {
		return words, 0, ErrMalformed
	}
	var p Parser
	p.Limits.WordSize, p.Limits.CommandSize, p.strict = math.MaxInt, math.MaxInt, true
	more, n, err := p.elements(words, buf, pos, count, true)
	switch {
	case err != nil:
		return words, 0, ErrMalformed
	case n == 0:
		return words, 0, nil
	}
	return more, n, nil
}

// strictLength is [Parser.length] for ParseStrict. It accepts only digits.
func strictLength(buf []byte, pos int) (n, next int, err error) {
	const maxDigits = 12
	line := buf[pos:]
	for i := 1; i < len(line); i++ {
		switch c := line[i]; {
		case '0' <= c && c <= '9' && i <= maxDigits:
			n = n*10 + int(c-'0')
		case c != '\r' || i == 1 || i+1 < len(line) && line[i+1] != '\n':
			return 0, 0, ErrMalformed
		case i+1 < len(line):
			return n, pos + i + 2, nil
		}
	}
	return 0, 0, nil
}
