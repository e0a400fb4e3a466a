package persist

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/handlers/internal/journal"
)

// The format is described in docs/persistence.md. Our own lines begin with "#",
// which Redis's readers skip, and have fields of fixed width.
const (
	logMagic      = "#RESPMUX-LOG "
	logVersion    = "1"
	logHeaderSize = int64(len(logMagic+logVersion) + 3*17 + 9 + 2)
	frameLineSize = 1 + 16 + 9 + 9 + 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A point names one moment in a directory's history. A snapshot has the data as it
// was at a point, and a log has the changes from one.
type point uint64

// origin is the point at which there was no data.
const origin point = 0

func newPoint() point { return point(rand.Uint64() | 1<<63) }

func (p point) String() string { return fmt.Sprintf("%016x", uint64(p)) }

func parsePoint(text string) (point, error) {
	n, err := strconv.ParseUint(text, 16, 64)
	return point(n), err
}

// A segment is one file of the log.
type segment struct {
	number int64
	from   point
	size   int64 // of the part that is sound; 0 if the file does not exist yet
}

func (s segment) name() string { return fmt.Sprintf("log-%06d-%v.aof", s.number, s.from) }

func parseSegment(name string) (s segment, ok bool) {
	number, from, _ := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(name, "log-"), ".aof"), "-")
	s.number, _ = strconv.ParseInt(number, 10, 64)
	s.from, _ = parsePoint(from)
	return s, s.name() == name
}

// logHeader returns the first line of a log that follows previous, which is the
// zero segment if it follows only a snapshot.
func logHeader(from point, previous segment) []byte {
	line := fmt.Appendf(nil, "%s%s %v %v %016x", logMagic, logVersion, from, previous.from, previous.size)
	return fmt.Appendf(line, " %08x\r\n", crc32.Checksum(line, castagnoli))
}

func readLogHeader(f io.ReaderAt, from point) (previous segment, err error) {
	line := make([]byte, logHeaderSize)
	if _, err := f.ReadAt(line, 0); err != nil && !errors.Is(err, io.EOF) {
		return segment{}, err
	}
	fields := strings.Split(string(line), " ")
	if bytes.HasPrefix(line, []byte(logMagic)) && fields[1] != logVersion {
		return segment{}, fmt.Errorf("the log's format is version %.8q, and this server reads only version %s", fields[1], logVersion)
	}
	if len(fields) == 6 {
		previous.from, _ = parsePoint(fields[3])
		previous.size, _ = strconv.ParseInt(fields[4], 16, 64)
	}
	if !bytes.Equal(line, logHeader(from, previous)) {
		return segment{}, errors.New("the log's first line is damaged")
	}
	return previous, nil
}

// frameLine returns the line before a frame's units. Its own checksum tells a
// damaged length from a short file, and covers the offset, so frames cannot move.
func frameLine(offset int64, size uint64, sum uint32) (line [frameLineSize]byte) {
	var raw [24]byte
	binary.BigEndian.PutUint64(raw[0:], uint64(offset))
	binary.BigEndian.PutUint64(raw[8:], size)
	binary.BigEndian.PutUint32(raw[16:], sum)
	binary.BigEndian.PutUint32(raw[20:], crc32.Checksum(raw[:20], castagnoli))
	line[0], line[17], line[26], line[35], line[36] = '#', ' ', ' ', '\r', '\n'
	hex.Encode(line[1:], raw[8:16])
	hex.Encode(line[18:], raw[16:20])
	hex.Encode(line[27:], raw[20:])
	return line
}

// sealFrame fills in the line for which frame begins with room.
func sealFrame(frame []byte, offset int64) {
	units := frame[frameLineSize:]
	line := frameLine(offset, uint64(len(units)), crc32.Checksum(units, castagnoli))
	copy(frame, line[:])
}

// readFrames gives visit the units of each frame of a log, and their offset. It
// returns where the sound frames end. If that is before size and there is no error,
// the rest is a frame whose writing was cut short.
func readFrames(f io.ReaderAt, size int64, visit func(offset int64, units []byte) error) (end int64, err error) {
	var line [frameLineSize]byte
	var units []byte
	for end = logHeaderSize; end+frameLineSize <= size; {
		if _, err := f.ReadAt(line[:], end); err != nil {
			return end, err
		}
		start := end + frameLineSize
		length, _ := strconv.ParseUint(string(line[1:17]), 16, 64)
		sum, _ := strconv.ParseUint(string(line[18:26]), 16, 32)
		if line != frameLine(end, length, uint32(sum)) {
			return end, damagedUnlessBlank(f, start-1, size, "the line that begins a frame is damaged")
		}
		if length > uint64(size-start) {
			break
		}
		frame := io.NewSectionReader(f, start, int64(length))
		var found uint32
		if length > journal.MaxInMemory {
			found, err = checksumOf(frame)
		} else {
			units = slices.Grow(units[:0], int(length))[:length]
			_, err = io.ReadFull(frame, units)
			found = crc32.Checksum(units, castagnoli)
		}
		switch {
		case err != nil:
		case found != uint32(sum):
			err = damagedUnlessBlank(f, start+int64(length)-1, size, "a frame does not match its checksum")
			return end, err
		case length > journal.MaxInMemory:
			err = journal.ReadRuns(io.NewSectionReader(f, start, int64(length)), func(offset int64, commands []byte) error {
				return visit(start+offset, commands)
			})
		default:
			err = visit(start, units)
		}
		if err != nil {
			return end, err
		}
		end = start + int64(length)
	}
	return end, nil
}

func checksumOf(source io.Reader) (uint32, error) {
	sum := crc32.New(castagnoli)
	_, err := io.Copy(sum, source)
	return sum.Sum32(), err
}

// damagedUnlessBlank returns nil if the file has only zeros from offset on, which is
// what a power cut leaves where a file's length was stored before its bytes.
func damagedUnlessBlank(f io.ReaderAt, offset, size int64, damage string) error {
	for block := make([]byte, 64<<10); offset < size; offset += int64(len(block)) {
		block = block[:min(int64(len(block)), size-offset)]
		if _, err := f.ReadAt(block, offset); err != nil {
			return err
		}
		if bytes.Count(block, []byte{0}) < len(block) {
			return errors.New(damage)
		}
	}
	return nil
}
