package replication

import (
	"fmt"
	"io"
	"slices"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/spool"
)

// readSize bounds how much the consumer applies before it serves clients again.
const readSize = 64 << 10

// follow applies the stream until something ends it.
func (s *session) follow() error {
	l, b := s.link, new(batch)
	var applied progress
	apply := func() (more bool, err error) {
		asked, err := l.apply(b, &applied)
		s.applied.Store(l.history.end)
		s.timeout.Store(l.config.timeout)
		if asked {
			s.answerRequest(b.commands)
		}
		return applied.units < len(b.units), err
	}
	for {
		if err := b.read(s.in); err != nil {
			return err
		}
		malformed := b.parse()
		if len(b.units) == 0 && b.parsed > journal.MaxInMemory {
			if err := s.followHuge(b); err != nil {
				return err
			}
			malformed = b.parse()
		}
		if len(b.units) > 0 {
			applied = progress{}
			if err := l.changeInUnits(apply); err != nil {
				return err
			}
			b.dropUnits()
		}
		if malformed != nil {
			return haltError{fmt.Errorf("the primary's stream: %w", malformed)}
		}
	}
}

// followHuge spools the transaction that b has begun, and applies it. It leaves b with
// what follows.
func (s *session) followHuge(b *batch) error {
	unit := spool.New(s.link.options.Dir)
	if err := b.spoolUnit(s.in, unit); err != nil {
		unit.Close()
		return err
	}
	return s.link.changeInUnits(func() (more bool, err error) {
		err = s.link.applyHuge(unit)
		s.applied.Store(s.link.history.end)
		return false, err
	})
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

func (b *batch) read(stream io.Reader) error {
	// A long command is read in growing steps, since each parses it again.
	step := max(readSize, len(b.data)-b.parsed)
	b.data = slices.Grow(b.data, step)
	n, err := stream.Read(b.data[len(b.data):][:step])
	b.data = b.data[:len(b.data)+n]
	return err
}

// spoolUnit moves the open transaction to w, and reads up to its end.
func (b *batch) spoolUnit(stream io.Reader, w io.Writer) error {
	for {
		end, whole := b.parsed, len(b.units) > 0
		if whole {
			end = b.units[0].bytes
		}
		if _, err := w.Write(b.data[:end]); err != nil {
			return err
		}
		if end > 0 {
			*b = batch{data: append(b.data[:0], b.data[end:]...), inMulti: !whole}
		}
		if whole {
			return nil
		}
		if err := b.read(stream); err != nil {
			return err
		}
		if err := b.parse(); err != nil && len(b.units) == 0 {
			return haltError{fmt.Errorf("the primary's stream: %w", err)}
		}
	}
}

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
