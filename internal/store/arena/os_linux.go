package arena

import "golang.org/x/sys/unix"

const adviseUnused = unix.MADV_DONTNEED

// useSmallPages opts out of transparent huge pages, which would make memory
// resident that no block uses. A kernel without them refuses, which is as good.
func useSmallPages(mem []byte) { _ = unix.Madvise(mem, unix.MADV_NOHUGEPAGE) }
