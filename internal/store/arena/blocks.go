package arena

import (
	"encoding/binary"

	"github.com/respmux/respmux/internal/pace"
)

// A block of Blocks starts with its number and its length.
const blockHeader = 8

// Blocks is a set of byte strings in an arena, each with a number that it keeps
// for life: the nodes of a list or a tree. Numbers start at 1, so 0 can stand
// for none. Call Init first, and do not copy it afterwards.
type Blocks struct {
	owner Owner
	refs  Vec[Ref] // by number-1; a free number holds the next free one, shifted and odd
	free  uint32
}

// Init says where the blocks will live.
func (b *Blocks) Init(a *Arena) { b.refs.Init(a) }

// SetZone puts the blocks in a zone.
func (b *Blocks) SetZone(z Zone) {
	b.owner.SetZone(z)
	b.refs.SetZone(z)
}

// Meter returns the arena's meter.
func (b *Blocks) Meter() *pace.Meter { return &b.refs.arena.Meter }

// Bytes is the memory that the blocks take.
func (b *Blocks) Bytes() int64 { return b.owner.bytes + b.refs.Bytes() }

func (b *Blocks) ref(id uint32) *Ref { return b.refs.At(int(id - 1)) }

// CanGrow reports whether there is memory to spare for a small block that is optional.
func (b *Blocks) CanGrow() bool { return b.refs.CanGrow() }

// Lent reports whether a block may have been lent in this epoch.
func (b *Blocks) Lent(id uint32) bool { return b.refs.arena.Lent(*b.ref(id)) }

// Add makes a block of n bytes, which are not zeroed, and returns its number.
func (b *Blocks) Add(n int) (id uint32) {
	id = b.free
	if id != 0 {
		b.free = uint32(*b.ref(id) >> 1)
	} else {
		b.refs.Push(0)
		id = uint32(b.refs.Len())
	}
	b.alloc(id, n)
	return id
}

func (b *Blocks) alloc(id uint32, n int) {
	r := b.refs.arena.Alloc(&b.owner, b, id, blockHeader+n)
	binary.LittleEndian.PutUint32(b.refs.arena.At(r)[4:], uint32(n))
	*b.ref(id) = r
}

// At returns a block's bytes, aligned to 8, until its next Splice or the end of
// the epoch. They may be written to directly if the block is never lent.
func (b *Blocks) At(id uint32) []byte {
	mem := b.refs.arena.At(*b.ref(id))
	end := blockHeader + int(binary.LittleEndian.Uint32(mem[4:]))
	return mem[blockHeader:end:end]
}

// Lend returns a block's bytes, which no Splice or Remove changes in this epoch.
func (b *Blocks) Lend(id uint32) []byte {
	return b.refs.arena.Lend(*b.ref(id), b.At(id))
}

// Splice replaces cut bytes at offset with a gap of n, and returns the gap for
// the caller to fill.
func (b *Blocks) Splice(id uint32, offset, cut, n int) []byte {
	a, r, old := b.refs.arena, *b.ref(id), b.At(id)
	size := len(old) - cut + n
	if (offset == len(old) || !a.Lent(r)) && a.Resize(&b.owner, r, blockHeader+size) {
		binary.LittleEndian.PutUint32(a.At(r)[4:], uint32(size))
	} else {
		b.alloc(id, size)
		a.Free(&b.owner, r)
	}
	return a.Splice(b.At(id), old, offset, cut)
}

// Splice makes dst a copy of src in which cut bytes at offset are replaced by a
// gap, and returns the gap. The two are either apart or start at the same byte.
// It has safe points if they are long.
func (a *Arena) Splice(dst, src []byte, offset, cut int) (gap []byte) {
	end := offset + cut + len(dst) - len(src)
	switch {
	case len(dst) == 0 || len(src) == 0:
	case &dst[0] != &src[0]:
		pace.Copy(&a.Meter, dst, src[:offset])
		pace.Copy(&a.Meter, dst[end:], src[offset+cut:])
	case len(dst) > len(src):
		a.Meter.Shift(dst, end, offset+cut, len(dst)-end)
	case len(dst) < len(src):
		a.Meter.Shift(src, end, offset+cut, len(dst)-end)
	}
	return dst[offset:end:end]
}

// Remove frees a block. Its number may be given out again.
func (b *Blocks) Remove(id uint32) {
	b.refs.arena.Free(&b.owner, *b.ref(id))
	*b.ref(id) = Ref(b.free)<<1 | 1
	b.free = id
}

// CopyFrom fills an empty set with copies of src's blocks, under the same numbers.
func (b *Blocks) CopyFrom(src *Blocks) {
	b.free = src.free
	for id := uint32(1); int(id) <= src.refs.Len(); id++ {
		r := *src.ref(id)
		b.refs.Push(r)
		if r&1 == 0 {
			b.alloc(id, len(src.At(id)))
			pace.Copy(b.Meter(), b.At(id), src.At(id))
			b.Meter().StepBytes(len(src.At(id)))
		}
	}
}

// Release frees a bounded number of blocks, and reports whether none is left.
// Until then, no other method may be called.
func (b *Blocks) Release() (done bool) {
	b.free = 0
	for range min(ReleaseStep, b.refs.Len()) {
		if r := b.refs.Pop(); r&1 == 0 {
			b.refs.arena.Free(&b.owner, r)
		}
	}
	return b.refs.Len() == 0
}

// Moved implements [Mover].
func (b *Blocks) Moved(id uint32, _, to Ref) { *b.ref(id) = to }
