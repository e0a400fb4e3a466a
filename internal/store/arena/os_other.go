//go:build !linux

package arena

import "golang.org/x/sys/unix"

const adviseUnused = unix.MADV_FREE

func useSmallPages([]byte) {}
