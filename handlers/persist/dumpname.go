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

// withFoundDump is for a tool that is not told the name. It takes the only .rdb file, if
// respmux wrote it and no log says that the data began without a snapshot.
func withFoundDump(d disk) disk {
	names, _ := d.list() // the tool's own listing reports the error
	var found []dataFile
	for _, name := range names {
		if log, isLog := parseSegment(name); isLog && log.from == origin || name == dumpName {
			return d
		}
		if !strings.HasSuffix(name, ".rdb") {
			continue
		}
		if file, ok := d.identify(name); ok {
			found = append(found, file)
		}
	}
	if len(found) != 1 || !found[0].ours {
		return d
	}
	return renamed{d, found[0].name}
}
