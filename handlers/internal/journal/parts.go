package journal

// This file lets the log take a long unit in parts, between other units, so that nobody's
// reply waits for all of it to be written:
//
//	RESPMUX.PART id bytes
//	RESPMUX.COMMIT id
//
// The bytes of all parts with one id are the unit, which is applied where its COMMIT stands.
// Without one, as after a crash, they are passed over. Replicas are never sent parts.

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
)

const (
	partCommand   = "RESPMUX.PART"
	commitCommand = "RESPMUX.COMMIT"
	// leastPart keeps a unit that is parked with few effects in one piece.
	leastPart = 32 << 10
)

// SendParts has a unit that is parked give its effects so far to emit, as units that change
// nothing. The recorder's own function still gets the unit that completes it.
func (r *Recorder) SendParts(emit func(Unit)) { r.emitPart = emit }

// takePart returns what the open unit has buffered, as parts.
func (r *Recorder) takePart() *Buffer {
	if r.partID == nil {
		r.partID = number(rand.Int64()) // a later run appends to the same log
	}
	unit, parts := r.unit.Take(), &Buffer{Dir: r.unit.Dir}
	r.sent += unit.Size()
	if unit.Spool == nil {
		parts.Append([]byte(partCommand), r.partID, unit.Bytes)
		return parts
	}
	defer unit.Spool.Close()
	if unit.Spool.Err() != nil {
		parts.spool = unit.Spool // whose error tells the log that effects are lost
		return parts
	}
	piece := make([]byte, maxKeptBuffer)
	for at := int64(0); at < unit.Size(); at += maxKeptBuffer {
		n, err := unit.Spool.ReadAt(piece, at)
		if err != nil && !errors.Is(err, io.EOF) {
			parts.Discard()
			parts.spool = unit.Spool
			break
		}
		parts.Append([]byte(partCommand), r.partID, piece[:n])
	}
	return parts
}

// Parts puts together the units that a log has in parts. The zero value is ready, and spools
// to the temporary directory.
type Parts struct {
	Dir  string
	open map[string]*Buffer
}

// Take reports whether a command is a part, or the end of some. If it ends a unit, Take gives
// visit that unit's commands.
func (p *Parts) Take(words [][]byte, visit func(words [][]byte) error) (taken bool, err error) {
	switch {
	case is(words[0], partCommand) && len(words) == 3:
		if p.open == nil {
			p.open = map[string]*Buffer{}
		}
		if p.open[string(words[1])] == nil {
			p.open[string(words[1])] = &Buffer{Dir: p.Dir}
		}
		p.open[string(words[1])].AppendEncoded(words[2])
		return true, nil
	case is(words[0], commitCommand) && len(words) == 2:
		return true, p.commit(string(words[1]), visit)
	}
	return false, nil
}

func (p *Parts) commit(id string, visit func([][]byte) error) error {
	buffer := p.open[id]
	if buffer == nil {
		return fmt.Errorf("the unit %.32q ends without having begun", id)
	}
	delete(p.open, id)
	unit := buffer.Take()
	var source io.Reader = bytes.NewReader(unit.Bytes)
	if unit.Spool != nil {
		defer unit.Spool.Close()
		if err := unit.Spool.Err(); err != nil {
			return err
		}
		source = unit.Spool.Reader()
	}
	return ReadRuns(source, func(_ int64, commands []byte) error { return EachCommand(commands, visit) })
}

// Close forgets the units that never ended.
func (p *Parts) Close() {
	for _, buffer := range p.open {
		buffer.Discard()
	}
	p.open = nil
}
