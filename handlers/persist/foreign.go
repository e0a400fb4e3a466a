package persist

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/handlers/internal/rdb"
)

// headSize is enough of a snapshot to hold the aux fields that say who wrote it and when.
const headSize = 4 << 10

// A dataFile is a snapshot or a Redis log, known by its contents. Redis can be told
// to give them any name.
type dataFile struct {
	name    string
	isLog   bool  // Redis's append-only file, or a folder of them
	ours    bool  // respmux wrote it
	created int64 // a snapshot's Unix time, or 0 if that is unknown
}

func (f dataFile) String() string {
	if f.isLog {
		return f.name + " (a Redis log)"
	}
	return f.name + " (a snapshot)"
}

// identify reports whether an entry of the directory is a snapshot or a Redis log.
// What cannot be read is judged by its name.
func (d directory) identify(name string) (dataFile, bool) {
	found := dataFile{name: name}
	info, err := os.Stat(d.path(name))
	if err != nil {
		return found, false
	}
	if info.IsDir() {
		names, _ := directory(d.path(name)).list()
		found.isLog = slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(name, ".manifest") })
		return found, found.isLog && slices.ContainsFunc(names, isRedisLogPart)
	}
	if !info.Mode().IsRegular() { // opening a pipe would block
		return found, false
	}
	head := make([]byte, min(info.Size(), headSize))
	err = withFile(d, name, os.O_RDONLY, func(f file) error {
		_, err := f.ReadAt(head, 0)
		return err
	})
	switch {
	case err != nil:
		found.isLog = strings.HasSuffix(name, ".aof")
		return found, found.isLog || strings.HasSuffix(name, ".rdb")
	case beginsRedisLog(head):
		found.isLog = true
		return found, true
	case !rdb.BeginsSnapshot(head):
		return found, false
	}
	// The head ends too soon, which is an error, but the summary has what came before.
	summary, _ := rdb.Check(context.Background(), bufio.NewReader(bytes.NewReader(head)), rdb.Options{})
	found.isLog = summary.Aux["aof-preamble"] == "1" || summary.Aux["aof-base"] == "1"
	found.ours = summary.Ours()
	found.created, _ = strconv.ParseInt(summary.Aux["ctime"], 10, 64)
	return found, true
}

func isRedisLogPart(name string) bool {
	return strings.HasSuffix(name, ".incr.aof") || strings.HasSuffix(name, ".base.aof") || strings.HasSuffix(name, ".base.rdb")
}

func beginsRedisLog(data []byte) bool {
	return bytes.HasPrefix(data, []byte("*2\r\n$6\r\nSELECT\r\n")) || bytes.HasPrefix(data, []byte("#TS:"))
}

// isAuxiliaryFile reports whether a file is one that we or Redis leave in normal use.
func isAuxiliaryFile(name string) bool {
	return name == dumpTemp || name == logTemp || strings.HasPrefix(name, "temp-") ||
		strings.Contains(name, ".original-") || strings.Contains(name, ".found-") ||
		strings.Contains(name, ".aof.torn-") || strings.Contains(name, ".aof.replaced-")
}

// isSetAside reports whether a name shows that someone has put the file out of use.
func isSetAside(name string) bool {
	endings := []string{".bak", ".backup", ".old", ".orig", "~"}
	return name != dumpName && strings.HasPrefix(name, dumpName) || strings.Contains(name, ".rdb.") || strings.HasPrefix(name, redisLogFolder) ||
		slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(name, ending) })
}

// findUnread looks for data among the names that a start does not read. It returns
// an error if some of that may be the data that the operator expects to be loaded.
// That is never so in a directory that respmux has written to, where it is a backup.
func (c *contents) findUnread(names []string) error {
	dump, _ := c.disk.identify(dumpOf(c.disk))
	inUse := dump.ours || len(c.found) > 0
	var expected []string
	for _, name := range names {
		if isAuxiliaryFile(name) {
			continue
		}
		f, ok := c.disk.identify(name)
		if !ok {
			continue
		}
		superseded := !f.isLog && f.created > 0 && f.created <= dump.created
		if inUse || f.ours || superseded || isSetAside(name) {
			c.unread = append(c.unread, f)
		} else {
			expected = append(expected, f.String())
		}
	}
	if len(expected) == 0 {
		return nil
	}
	instead := "start empty"
	if c.hasDump() {
		instead = "load " + dumpOf(c.disk) + ", which may be older"
	}
	return fmt.Errorf("%s has %s, but respmux would %s: give the one to load the name %s, %s or %s, and move the rest out of the directory",
		c.disk, strings.Join(expected, " and "), instead, dumpOf(c.disk), redisLogFolder, redisLogFile)
}

// markSize is the length of the random mark that ends a snapshot sent to a replica.
// "redis-cli --rdb -" cannot take it back from its output.
const markSize = 40

// readTail goes through what follows the end of the snapshot, which Redis ignores.
// It refuses what is data, or what may be if no checksum shows the snapshot whole.
func (c *contents) readTail(source *bufio.Reader) error {
	c.trailing = c.dump.size - c.summary.Bytes
	mark, _ := source.Peek(markSize)
	if len(mark) == markSize && len(bytes.Trim(mark, "0123456789abcdef")) == 0 {
		_, _ = source.Discard(markSize) // they are buffered
		c.trailing -= markSize
	}
	var what string
	switch next, _ := source.Peek(32); {
	case rdb.BeginsSnapshot(next):
		what = "a second snapshot follows the first: keep only the one that you want"
	case beginsRedisLog(next):
		what = "commands follow the snapshot, so this is Redis's log: name it " + redisLogFile
	case c.trailing > 0 && !c.summary.Checksummed:
		what = "there are bytes after the end of the snapshot, and it has no checksum to show that it is whole"
	default:
		_, err := io.Copy(io.Discard, source) // the point is made from the whole file
		return err
	}
	return &rdb.Error{Offset: c.dump.size - c.trailing, Err: errors.New(what)}
}
