package persist

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/respmux/respmux/handlers/internal/rdb"
)

const (
	dumpName = "dump.rdb"
	dumpTemp = "dump.rdb.tmp"
	logTemp  = "log.tmp"

	auxPoint    = "respmux-point"    // of the snapshot
	auxReplaces = "respmux-replaces" // the names of the logs that it makes stale
)

// A fileError says where in a file something could not be read or applied.
type fileError struct {
	path   string
	offset int64
	err    error
}

func (e *fileError) Error() string {
	return fmt.Sprintf("%s, at offset %d: %v", e.path, e.offset, e.err)
}
func (e *fileError) Unwrap() error { return e.err }

// contents is what a directory holds. Reading it changes nothing.
type contents struct {
	disk  disk
	dump  stamp     // zero if there is none
	found []segment // every log, in order, with the size of its file
	bytes int64

	unread   []dataFile // backups and the like, which are not loaded
	trailing int64      // bytes after the end of the snapshot, but for a replica's mark

	redisLog  []redisPart // if it is to be loaded; the snapshot is then not
	redisTorn int64       // bytes after its last whole unit
	receipt   []byte      // to be written, or nil

	summary rdb.Summary
	point   point     // of the snapshot
	chain   []segment // the logs that follow it, as far as they have been read
	stale   []string
	torn    int64 // bytes after the sound part of the last in the chain
}

func survey(d disk) (*contents, error) {
	c := &contents{disk: d}
	names, err := d.list()
	if err != nil {
		return nil, err
	}
	var others []string
	for _, name := range names {
		log, isLog := parseSegment(name)
		if name == redisLogFolder || name == redisLogFile {
			continue
		}
		if !isLog && name != dumpOf(c.disk) {
			others = append(others, name)
			continue
		}
		stamp, err := d.stat(name)
		if err != nil {
			return nil, err
		}
		c.bytes += stamp.size
		if isLog {
			log.size = stamp.size
			c.found = append(c.found, log)
		} else {
			c.dump = stamp
		}
	}
	slices.SortFunc(c.found, func(a, b segment) int { return cmp.Compare(a.number, b.number) })
	if err := c.findUnread(others); err != nil {
		return nil, err
	}
	return c, c.chooseRedisLog(names)
}

func (c *contents) hasDump() bool { return c.dump != stamp{} }

func (c *contents) fromRedis() bool {
	return len(c.redisLog) > 0 || c.hasDump() && len(c.summary.Groups) == 0
}

// readDump has read go through the snapshot, if there is one, and finds its point.
func (c *contents) readDump(read func(*bufio.Reader) (rdb.Summary, error)) error {
	if !c.hasDump() {
		return nil
	}
	err := withFile(c.disk, dumpOf(c.disk), os.O_RDONLY, func(f file) (err error) {
		sum := crc32.New(castagnoli)
		source := bufio.NewReaderSize(io.TeeReader(io.NewSectionReader(f, 0, c.dump.size), sum), 256<<10)
		if c.summary, err = read(source); err != nil {
			return err
		}
		if err := c.readTail(source); err != nil {
			return err
		}
		if text, ours := c.summary.Aux[auxPoint]; ours {
			c.point, err = parsePoint(text)
		} else {
			c.point = point(uint32(c.dump.size))<<32 | point(sum.Sum32())
		}
		return err
	})
	if e, ok := errors.AsType[*rdb.Error](err); ok {
		return &fileError{pathOf(c.disk, dumpOf(c.disk)), e.Offset, e.Err}
	}
	return err
}

// readLogs gives visit the frames that follow the snapshot. Visit returns how many
// of the bytes it got through.
func (c *contents) readLogs(visit func(units []byte) (int, error)) error {
	replaced := strings.Fields(c.summary.Aux[auxReplaces])
	for _, log := range c.found {
		if slices.Contains(replaced, log.name()) {
			c.stale = append(c.stale, log.name())
			continue
		}
		if err := withFile(c.disk, log.name(), os.O_RDONLY, func(f file) error { return c.readLog(f, log, visit) }); err != nil {
			return err
		}
	}
	return nil
}

func (c *contents) readLog(f file, log segment, visit func([]byte) (int, error)) error {
	path := pathOf(c.disk, log.name())
	previous, err := readLogHeader(f, log.from)
	if err != nil {
		return &fileError{path, 0, err}
	}
	switch last, ok := c.last(); {
	case !ok && log.from == c.point:
	case ok && previous.size > 0 && previous.from == last.from:
		if previous.size != last.size || c.torn > 0 {
			return &fileError{pathOf(c.disk, last.name()), last.size, fmt.Errorf("the log should be sound up to its end at %d", previous.size)}
		}
	case log.size == logHeaderSize:
		c.stale = append(c.stale, log.name()) // it has nothing to lose
		return nil
	case ok:
		return fmt.Errorf("%s does not follow %s: a log between them is missing, or it is another directory's", path, last.name())
	case c.hasDump():
		return fmt.Errorf("%s does not follow %s: to start from that snapshot, move the logs away; "+
			"to keep their data, put back the snapshot and any logs that came before this one", path, dumpOf(c.disk))
	default:
		return fmt.Errorf("%s follows a %s or a log that is missing", path, dumpOf(c.disk))
	}

	size := log.size
	log.size, err = readFrames(f, size, func(offset int64, units []byte) error {
		n, err := visit(units)
		if err != nil {
			return &fileError{path, offset + int64(n), err}
		}
		return nil
	})
	c.chain, c.torn = append(c.chain, log), size-log.size
	if _, placed := errors.AsType[*fileError](err); err != nil && !placed {
		return &fileError{path, log.size, err}
	}
	return err
}

func (c *contents) last() (log segment, ok bool) {
	if len(c.chain) == 0 {
		return segment{}, false
	}
	return c.chain[len(c.chain)-1], true
}

// eachUnit has apply take a frame's units, one at a time.
func eachUnit(units []byte, apply func([]byte) (int, error)) (done int, err error) {
	for done < len(units) {
		n, err := apply(units[done:])
		if n == 0 {
			return done, cmp.Or(err, errors.New("a frame ends inside a command or a transaction"))
		}
		done += n
	}
	return done, nil
}

// An inventory is what the consumer knows of the directory.
type inventory struct {
	dump     stamp
	logs     []string // all that may exist
	number   int64    // the highest that a log has had
	logBytes int64    // logged since the snapshot
}

func (v *inventory) nextLog(from point) segment {
	v.number++
	return segment{number: v.number, from: from}
}
