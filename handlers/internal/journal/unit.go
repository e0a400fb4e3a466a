package journal

import (
	"errors"
	"io"
	"slices"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/spool"
)

// MaxInMemory is the size past which a replica spools a transaction as it arrives.
const MaxInMemory = 16 << 20

// piece is how many bytes are copied between two calls of [Buffer].Yield.
const piece = 4 << 10

// A Unit is the commands of a unit of work, or of several. One of its fields is set.
type Unit struct {
	// Bytes is valid during the call that it is given to.
	Bytes []byte
	// Spool has those of a huge unit, unless its Err says that they are lost. Whoever
	// is given it must close it.
	Spool *spool.Spool
}

// Size returns the unit's bytes.
func (u Unit) Size() int64 {
	if u.Spool != nil {
		return u.Spool.Size()
	}
	return int64(len(u.Bytes))
}

// A Buffer collects commands in bounded memory. The zero value is ready, and spools to
// the temporary directory.
type Buffer struct {
	Dir string
	// Yield, if it is set, is called while much is added. It may take what has been so far.
	Yield func()
	tail  []byte
	spool *spool.Spool // has all before tail, unless it is nil
}

// Append adds one command.
func (b *Buffer) Append(words ...[]byte) {
	b.tail = appendHeader(b.tail, '*', len(words))
	for i, word := range words {
		b.tail = appendHeader(b.tail, '$', len(word))
		if len(word) > piece || i%32 == 31 || len(b.tail) > maxKeptBuffer {
			b.AppendEncoded(word)
		} else {
			b.tail = append(b.tail, word...)
		}
		b.tail = append(b.tail, '\r', '\n')
	}
}

// AppendIn adds a command for the namespace of a group: see [groups.Group.Namespace].
func (b *Buffer) AppendIn(namespace *groups.Group, words ...[]byte) {
	if namespace.Name() != groups.DefaultName {
		words = append([][]byte{[]byte(InCommand), []byte(namespace.Name())}, words...)
	}
	b.Append(words...)
}

// AppendEncoded adds commands that are in RESP already.
func (b *Buffer) AppendEncoded(commands []byte) {
	for some := range slices.Chunk(commands, piece) {
		if len(b.tail) > maxKeptBuffer || b.spool != nil && len(b.tail) > maxKeptBuffer/8 {
			b.spill()
		}
		b.tail = append(b.tail, some...)
		if b.Yield != nil {
			b.Yield()
		}
	}
	if len(b.tail) > 2*maxKeptBuffer { // of empty words
		b.spill()
	}
}

func (b *Buffer) spill() {
	if b.spool == nil {
		b.spool = spool.New(b.Dir)
	}
	_, _ = b.spool.Write(b.tail) // the spool keeps the error
	b.tail = b.tail[:0]
}

// Size returns how many bytes have been added.
func (b *Buffer) Size() int64 { return Unit{Spool: b.spool}.Size() + int64(len(b.tail)) }

// Take empties the buffer. The unit's Bytes are valid until the next Append.
func (b *Buffer) Take() (u Unit) {
	if b.spool == nil {
		u.Bytes = b.tail
	} else {
		b.spill()
		u.Spool = b.spool
	}
	b.tail, b.spool = b.tail[:0], nil
	if cap(b.tail) > 2*maxKeptBuffer {
		b.tail = nil
	}
	return u
}

// Discard empties the buffer.
func (b *Buffer) Discard() {
	if u := b.Take(); u.Spool != nil {
		u.Spool.Close()
	}
}

// ReadRuns gives visit all the commands of source but MULTI and EXEC, a few at a time,
// with their offset. It is for a unit that is known to be whole.
func ReadRuns(source io.Reader, visit func(offset int64, commands []byte) error) error {
	var data []byte
	var offset int64
	for {
		// A long command is read in growing steps, since each parses it again.
		step := max(256<<10, len(data))
		data = slices.Grow(data, step)
		n, readErr := io.ReadFull(source, data[len(data):][:step])
		data = data[:len(data)+n]
		done, err := visitRuns(data, offset, visit)
		data, offset = append(data[:0], data[done:]...), offset+int64(done)
		switch {
		case err != nil:
			return err
		case readErr == nil:
		case !errors.Is(readErr, io.EOF) && !errors.Is(readErr, io.ErrUnexpectedEOF):
			return readErr
		case len(data) > 0:
			return ErrMalformed
		default:
			return nil
		}
	}
}

// visitRuns returns the length of the whole commands in data.
func visitRuns(data []byte, offset int64, visit func(int64, []byte) error) (end int, err error) {
	var words [][]byte
	for start := 0; ; {
		var n int
		if words, n, err = Parse(words[:0], data[end:]); err != nil {
			return end, err
		}
		if n > 0 && !is(words[0], "MULTI") && !is(words[0], "EXEC") {
			end += n
			continue
		}
		if start < end {
			err = visit(offset+int64(start), data[start:end])
		}
		if n == 0 || err != nil {
			return end, err
		}
		end += n
		start = end
	}
}

// EachCommand gives visit the words of each command, which must all be whole.
func EachCommand(commands []byte, visit func(words [][]byte) error) error {
	var words [][]byte
	for len(commands) > 0 {
		var n int
		words, n, _ = Parse(words[:0], commands)
		if n == 0 {
			return ErrMalformed
		}
		if err := visit(words); err != nil {
			return err
		}
		commands = commands[n:]
	}
	return nil
}
