package arena

import "unsafe"

// This file uses unsafe to give blocks types. The invariant: T contains no
// pointer, because the collector does not look into the arena.

// View returns b as a slice of T, which must contain no pointer. The bytes must
// be aligned for T; a block is aligned to 8.
func View[T any](b []byte) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/sizeOf[T]())
}

// element returns View[T](b)[i], without the division.
func element[T any](b []byte, i int) *T {
	return (*T)(unsafe.Pointer(&b[i*sizeOf[T]()]))
}

func sizeOf[T any]() int {
	var zero T
	return int(unsafe.Sizeof(zero))
}
