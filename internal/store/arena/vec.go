package arena

const (
	// chunkLen leaves room for the header in a block whose size is a power of two.
	chunkLen    = 1016
	chunkHeader = 8
	// ReleaseStep is how many blocks one call of a Release method frees.
	ReleaseStep = 128
)

// A Vec is an array in an arena that grows and shrinks a chunk at a time. T must
// contain no pointer. Call Init first, and do not copy a Vec that has elements.
// An empty Vec holds no memory.
type Vec[T any] struct {
	arena    *Arena
	owner    Owner
	chunks   []Ref
	len, cap int
}

// Init says where the elements will live.
func (v *Vec[T]) Init(a *Arena) { v.arena = a }

// SetZone puts the elements in a zone.
func (v *Vec[T]) SetZone(z Zone) { v.owner.SetZone(z) }

// Len is the number of elements.
func (v *Vec[T]) Len() int { return v.len }

// Bytes is the memory that the elements take.
func (v *Vec[T]) Bytes() int64 { return v.owner.bytes }

// At points to element i, until the next Push or Pop or the end of the epoch.
func (v *Vec[T]) At(i int) *T {
	if uint(i) >= uint(v.len) {
		panic("arena: index out of range")
	}
	return element[T](v.arena.At(v.chunks[uint(i)/chunkLen]+chunkHeader), int(uint(i)%chunkLen))
}

// Eight returns the elements from i, a multiple of 8, up to i+8 or the end.
// They are valid as for At.
func (v *Vec[T]) Eight(i int) []T {
	chunk := v.arena.At(v.chunks[i/chunkLen] + chunkHeader)
	return View[T](chunk[i%chunkLen*sizeOf[T]():][:min(8, v.len-i)*sizeOf[T]()])
}

// CanGrow reports whether there is memory to spare for growth that is optional.
func (v *Vec[T]) CanGrow() bool { return v.arena.Reserve(0, Ordinary) }

// Push adds an element at the end.
func (v *Vec[T]) Push(x T) {
	if v.len == v.cap {
		if v.cap < chunkLen {
			v.resizeFirst(min(v.cap+v.cap/2+4, chunkLen))
		} else {
			v.chunks = append(v.chunks, v.alloc(len(v.chunks), chunkLen))
			v.cap += chunkLen
		}
	}
	v.len++
	*v.At(v.len - 1) = x
}

// Pop removes the last element and returns it.
func (v *Vec[T]) Pop() T {
	x := *v.At(v.len - 1)
	v.len--
	switch {
	case v.len == 0 || v.cap-v.len > chunkLen+chunkLen/4:
		v.dropChunk()
	case v.len < v.cap/4 && len(v.chunks) == 1 && v.CanGrow():
		v.resizeFirst(v.cap / 2)
	}
	return x
}

// Release frees a bounded number of elements from the end, and reports whether
// none is left.
func (v *Vec[T]) Release() (done bool) {
	for range min(ReleaseStep, len(v.chunks)) {
		v.dropChunk()
	}
	return v.len == 0
}

// Moved implements [Mover].
func (v *Vec[T]) Moved(id uint32, _, to Ref) { v.chunks[id] = to }

func (v *Vec[T]) alloc(id, n int) Ref {
	return v.arena.Alloc(&v.owner, v, uint32(id), chunkHeader+n*sizeOf[T]())
}

func (v *Vec[T]) dropChunk() {
	last := len(v.chunks) - 1
	v.arena.Free(&v.owner, v.chunks[last])
	v.chunks, v.cap = v.chunks[:last], last*chunkLen
	v.len = min(v.len, v.cap)
}

// resizeFirst changes the capacity of a Vec of at most one chunk.
func (v *Vec[T]) resizeFirst(n int) {
	r := v.alloc(0, n)
	if len(v.chunks) > 0 {
		copy(v.arena.At(r)[:chunkHeader+v.len*sizeOf[T]()], v.arena.At(v.chunks[0]))
		v.arena.Free(&v.owner, v.chunks[0])
	}
	v.chunks, v.cap = append(v.chunks[:0], r), n
}
