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
	line := buf[pos+1:]
	digits := 0
	for _, c := range line {
		if c-'0' > 9 {
			break
		}
		n = n*10 + int(c-'0')
		digits++
	}
	rest := line[digits:]
	switch {
	case digits > maxDigits, digits == 0 && len(rest) > 0:
	case len(rest) >= 2 && rest[0] == '\r' && rest[1] == '\n':
		return n, pos + digits + 3, nil
	case len(rest) == 0, len(rest) == 1 && rest[0] == '\r':
		return 0, 0, nil
	}
	return 0, 0, ErrMalformed
}
