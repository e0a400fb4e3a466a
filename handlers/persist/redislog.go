package persist

// This file finds and reads Redis's own log: appendonlydir, or from before Redis 7 appendonly.aof.
// It is loaded once, and never changed.

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
)

const (
	redisLogFolder = "appendonlydir"
	redisLogFile   = "appendonly.aof"
	// receiptName lists the files of Redis's log as they were when the server moved in.
	receiptName = "redis-log.receipt"
)

// A redisPart is one file of Redis's log. The first may begin with a snapshot.
type redisPart struct {
	name string // within the data directory
	stamp
}

// findRedisLog lists the parts of Redis's log in order.
func findRedisLog(d disk, names []string) (parts []redisPart, err error) {
	var paths []string
	if slices.Contains(names, redisLogFolder) {
		if paths, err = readManifest(d); err != nil {
			return nil, err
		}
	}
	if len(paths) == 0 && slices.Contains(names, redisLogFile) {
		paths = []string{redisLogFile}
	}
	for _, path := range paths {
		found, err := d.stat(path)
		if errors.Is(err, fs.ErrNotExist) && filepath.Base(path) == redisLogFile { // Redis 7 was stopped as it moved the old file in
			path = redisLogFile
			found, err = d.stat(path)
		}
		if err != nil {
			return nil, fmt.Errorf("a part of Redis's log cannot be read: %w", err)
		}
		parts = append(parts, redisPart{path, found})
	}
	return parts, nil
}

func readManifest(d disk) (paths []string, err error) {
	folder := pathOf(d, redisLogFolder)
	names, err := directory(folder).list()
	if err != nil {
		return nil, err
	}
	hasData := slices.ContainsFunc(names, isRedisLogPart)
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".manifest") || isAuxiliaryFile(name) })
	switch {
	case len(names) == 0 && !hasData:
		return nil, nil
	case len(names) != 1:
		return nil, fmt.Errorf("%s must have one manifest, and has %d", folder, len(names))
	}
	text, err := readFile(directory(folder), names[0])
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(text)) {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		fields := manifestFields(line)
		name := fields["file"]
		switch path := filepath.Join(redisLogFolder, name); {
		case !filepath.IsLocal(name) || filepath.Base(name) != name || !slices.Contains([]string{"b", "i", "h"}, fields["type"]):
			return nil, fmt.Errorf("%s has the malformed line %.200q", filepath.Join(folder, names[0]), line)
		case fields["type"] == "b":
			paths = slices.Insert(paths, 0, path)
		case fields["type"] == "i": // "h" is history, which the base replaces
			paths = append(paths, path)
		}
	}
	return paths, nil
}

// manifestFields reads names and values by turns. A value may be in quotes.
func manifestFields(line string) map[string]string {
	fields := map[string]string{}
	for line != "" {
		var name string
		name, line, _ = strings.Cut(strings.TrimSpace(line), " ")
		if quoted, err := strconv.QuotedPrefix(line); err == nil {
			fields[name], _ = strconv.Unquote(quoted) // it has been checked
			line = line[len(quoted):]
		} else {
			fields[name], line, _ = strings.Cut(line, " ")
		}
	}
	return fields
}

// chooseRedisLog decides whether Redis's log is to be loaded, in place of the snapshot.
func (c *contents) chooseRedisLog(names []string) error {
	parts, err := findRedisLog(c.disk, names)
	if err != nil || len(parts) == 0 {
		return err
	}
	var written int64
	for _, part := range parts {
		c.receipt = fmt.Appendf(c.receipt, "%q %d\n", part.name, part.size)
		written = max(written, part.modified)
	}
	switch dump, _ := c.disk.identify(dumpOf(c.disk)); {
	case dump.ours || len(c.found) > 0:
		if stored, _ := readFile(c.disk, receiptName); !bytes.Equal(stored, c.receipt) { // one that is unreadable proves nothing
			return fmt.Errorf("%s is Redis's log, and may be newer than respmux's files beside it: "+
				"to load it, move %s and the files log-… away; to keep those, move it away", pathOf(c.disk, parts[0].name), dumpOf(c.disk))
		}
		c.receipt = nil
	case dump.created > written/1e9:
		c.unread = append(c.unread, dataFile{name: parts[0].name, isLog: true})
	default:
		if c.hasDump() {
			c.unread = append(c.unread, dump)
		}
		c.redisLog, c.dump, c.bytes = parts, stamp{}, 0
		for _, part := range parts {
			c.bytes += part.size
		}
	}
	return nil
}

// readRedisLog has read go through the snapshot that the log may begin with, and gives visit
// the commands that follow, a few at a time. An end that was cut short is left out.
func (c *contents) readRedisLog(read func(*bufio.Reader) (rdb.Summary, error), visit func(commands []byte) (int, error)) error {
	for i, part := range c.redisLog {
		var offset int64
		err := withFile(c.disk, part.name, os.O_RDONLY, func(f file) (err error) {
			source := bufio.NewReaderSize(io.NewSectionReader(f, 0, part.size), 256<<10)
			if head, _ := source.Peek(32); i == 0 && rdb.BeginsSnapshot(head) {
				if c.summary, err = read(source); err != nil {
					return err
				}
				offset = c.summary.Bytes
			}
			return readRedisUnits(source, &offset, visit)
		})
		if e, ok := errors.AsType[*rdb.Error](err); ok {
			offset, err = e.Offset, e.Err
		}
		c.redisTorn = part.size - offset
		if err == nil && c.redisTorn > 0 && i < len(c.redisLog)-1 {
			err = errors.New("the file ends inside a command or a transaction, and is not the last")
		}
		if err != nil {
			return &fileError{pathOf(c.disk, part.name), offset, err}
		}
	}
	return nil
}

// readRedisUnits advances offset past what visit has got through.
func readRedisUnits(source io.Reader, offset *int64, visit func([]byte) (int, error)) error {
	var data []byte
	for {
		step := max(256<<10, len(data)) // a long unit is read in growing steps, since each parses it again
		data = slices.Grow(data, step)
		n, readErr := io.ReadFull(source, data[len(data):][:step])
		data = data[:len(data)+n]
		whole, damage := wholeRedisUnits(data)
		done, err := visit(data[:whole])
		*offset += int64(done)
		switch {
		case err != nil || damage != nil:
			return errors.Join(err, damage)
		case errors.Is(readErr, io.EOF) || errors.Is(readErr, io.ErrUnexpectedEOF):
			return nil
		case readErr != nil:
			return readErr
		}
		data = append(data[:0], data[whole:]...)
	}
}

// wholeRedisUnits returns the length of the commands and transactions in data that are complete.
func wholeRedisUnits(data []byte) (whole int, err error) {
	var words [][]byte
	for end, open := 0, false; ; {
		var n int
		if words, n, err = parseRedisCommand(words[:0], data[end:]); n == 0 {
			return whole, err
		}
		end += n
		open = hasName(words, "MULTI") || open && !hasName(words, "EXEC")
		if !open {
			whole = end
		}
	}
}

// parseRedisCommand is [journal.Parse], but takes an annotation for a command without words.
func parseRedisCommand(dst [][]byte, data []byte) (words [][]byte, n int, err error) {
	if bytes.HasPrefix(data, []byte("#")) {
		return dst, bytes.IndexByte(data, '\n') + 1, nil
	}
	return journal.Parse(dst, data)
}

func hasName(words [][]byte, command string) bool {
	return len(words) > 0 && bytes.EqualFold(words[0], []byte(command))
}
