package persist

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// A renamed is a disk whose snapshot is not called dump.rdb.
type renamed struct {
	disk
	dump string
}

func dumpOf(d disk) string {
	if r, ok := d.(renamed); ok {
		return r.dump
	}
	return dumpName
}

func withDumpName(d disk, name string) (disk, error) {
	_, isLog := parseSegment(name)
	switch {
	case name == "" || name == dumpName:
		return d, nil
	case name != filepath.Base(name) || name[0] == '.' || isLog || slices.Contains([]string{dumpTemp, logTemp, redisLogFile, redisLogFolder}, name):
		return d, fmt.Errorf("dbfilename cannot be %q; give the plain name of a file, such as cache.rdb", name)
	}
	return renamed{d, name}, nil
}

// withFoundDump is for a tool that is not told the name. It takes the only .rdb file, if there is just one.
func withFoundDump(d disk) disk {
	names, _ := d.list() // the tool's own listing reports the error
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".rdb") })
	if len(names) != 1 || names[0] == dumpName {
		return d
	}
	return renamed{d, names[0]}
}
