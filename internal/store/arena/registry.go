package arena

const registryChunk = 256

// A Registry gives Go values numbers, by which memory that the collector does
// not scan can refer to them. It grows without copying. The zero value is empty.
type Registry[T any] struct {
	chunks []*[registryChunk]registered[T]
	issued uint32
	free   uint32 // 1 + the first free number
}

type registered[T any] struct {
	value T
	next  uint32 // as Registry.free
}

func (r *Registry[T]) slot(n uint32) *registered[T] {
	return &r.chunks[n/registryChunk][n%registryChunk]
}

// Add registers v and returns its number.
func (r *Registry[T]) Add(v T) uint32 {
	n := r.issued
	if r.free != 0 {
		n = r.free - 1
		r.free = r.slot(n).next
	} else {
		r.issued++
		if n%registryChunk == 0 {
			r.chunks = append(r.chunks, new([registryChunk]registered[T]))
		}
	}
	r.slot(n).value = v
	return n
}

// At returns the value numbered n.
func (r *Registry[T]) At(n uint32) *T { return &r.slot(n).value }

// Remove forgets the value numbered n.
func (r *Registry[T]) Remove(n uint32) {
	*r.slot(n) = registered[T]{next: r.free}
	r.free = n + 1
}
