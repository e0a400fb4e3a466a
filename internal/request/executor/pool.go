package executor

import (
	"math/bits"
	"sync"
)

// Buffers come in four sizes for each power of two. Larger ones are left to the
// collector.
const (
	minPooled   = 512
	maxPooled   = 8 << 20
	sizeClasses = 57
)

// A pool recycles values by the capacity of the buffer that each owns.
type pool[T any] [sizeClasses]sync.Pool

// sizeClass finds the smallest class that holds n bytes.
func sizeClass(n int) (class, size int) {
	if n <= minPooled {
		return 0, minPooled
	}
	shift := bits.Len(uint(n-1)) - 3
	quarters := (n-1)>>shift + 1 // 5 to 8
	return (shift-7)*4 + quarters - 4, quarters << shift
}

// get returns a value that holds n bytes, or nil and the capacity to give a new
// one.
func (p *pool[T]) get(n int) (v *T, size int) {
	if n > maxPooled {
		return nil, n
	}
	class, size := sizeClass(n)
	v, _ = p[class].Get().(*T)
	return v, size
}

func (p *pool[T]) put(v *T, capacity int) {
	if capacity < minPooled || capacity > maxPooled {
		return
	}
	class, size := sizeClass(capacity)
	if size > capacity {
		class--
	}
	p[class].Put(v)
}
