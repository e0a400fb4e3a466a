package replication

import (
	"fmt"
	"slices"

	"github.com/respmux/respmux/handlers/internal/journal"
)

// readSize bounds how much the consumer applies before it serves clients again.
const readSize = 64 << 10

// follow applies the stream until something ends it.
func (s *session) follow() error {
	l, b := s.link, new(batch)
	apply := func() error {
		asked, err := l.apply(b)
		s.applied.Store(l.history.end)
		s.timeout.Store(l.config.timeout)
		if asked {
			s.requestAck()
		}
		return err
	}
	for {
		// A long command is read in growing steps, since each parses it again.
		step := max(readSize, len(b.data)-b.parsed)
		b.data = slices.Grow(b.data, step)
		n, err := s.in.Read(b.data[len(b.data):][:step])
		if err != nil {
			return err
		}
		b.data = b.data[:len(b.data)+n]
		malformed := b.parse()
		if len(b.units) > 0 {
			if err := l.change(apply); err != nil {
				return err
			}
			b.dropUnits()
		}
		if malformed != nil {
			return haltError{fmt.Errorf("the primary's stream: %w", malformed)}
		}
	}
}

// A batch is a piece of the stream, parsed off the consumer.
type batch struct {
	data     []byte
	parsed   int
	words    [][]byte
	commands [][][]byte // without MULTI and EXEC
	units    []unitEnd
	inMulti  bool
}

// A unitEnd is the place after a whole unit: one command, or one transaction.
type unitEnd struct{ commands, bytes int }

func (b *batch) parse() error {
	for {
		first := len(b.words)
		words, n, err := journal.Parse(b.words, b.data[b.parsed:])
		if n == 0 {
			return err
		}
		b.words, b.parsed = words, b.parsed+n
		if name := words[first]; is(name, choose(b.inMulti, "EXEC", "MULTI")) {
			b.inMulti = !b.inMulti
		} else {
			b.commands = append(b.commands, words[first:len(words):len(words)])
		}
		if !b.inMulti {
			b.units = append(b.units, unitEnd{len(b.commands), b.parsed})
		}
	}
}

// dropUnits keeps only what follows the whole units, to be parsed again.
func (b *batch) dropUnits() {
	rest := b.data[b.units[len(b.units)-1].bytes:]
	if cap(b.data) > 16*readSize {
		*b = batch{data: slices.Clone(rest)}
		return
	}
	*b = batch{data: append(b.data[:0], rest...), words: b.words[:0], commands: b.commands[:0], units: b.units[:0]}
}
