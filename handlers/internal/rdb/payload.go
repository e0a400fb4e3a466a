package rdb

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// ErrFooter is Redis's error for a payload that fails the first checks.
var ErrFooter = errors.New("DUMP payload version or checksum are wrong")

const (
	footerSize = 10 // a payload's version and checksum
	// payloadInMemory is the size above which a payload goes to a file.
	payloadInMemory = 1 << 20
)

// A Payload is a value as DUMP returns it: its type, its encoding, the version of the format, and a
// checksum. A large one is in a temporary file.
type Payload struct{ aside }

// Dump encodes an item's value, and yields meanwhile. A file is made in dir, or with "" in the temporary
// directory. If none can be, the payload stays in memory, and is charged to conn unless that is nil.
func Dump(h *router.Host, it cache.Item, dir string, conn *router.Conn) (*Payload, error) {
	p, done := &Payload{aside{host: h, dir: dir, conn: conn, inMemory: payloadInMemory, fresh: newChunk}}, false
	defer func() {
		if !done { // a custom type's Encode may have panicked
			p.Close()
		}
	}()
	var crc uint64
	code, version := itemCode(&it), uint16(writtenVersion)
	if code == typeHashExpiring {
		version = newestVersion
	}
	if size := int(it.Size()); code == typeModule && conn != nil { // whose encoding is made in one piece
		if err := conn.Reserve(size); err != nil {
			return nil, err
		}
		defer conn.Charge(-size)
	}
	e := encoder{buf: []byte{code}, yield: h.Yield, spill: func(full []byte) []byte {
		crc = checksum(crc, full)
		return p.spill(full)
	}}
	e.value(code, &it)
	e.buf = binary.LittleEndian.AppendUint16(e.buf, version)
	e.uint64(checksum(crc, e.buf))
	if err := p.finish(e.buf); err != nil {
		return nil, err
	}
	done = true
	return p, nil
}

// Size is the payload's length.
func (p *Payload) Size() int64 { return p.size }

// InFile reports whether the payload is in a file.
func (p *Payload) InFile() bool { return p.file != nil }

// Bytes returns the payload if it is short, and otherwise nil.
func (p *Payload) Bytes() []byte {
	if p.file != nil || len(p.chunks) != 1 {
		return nil
	}
	return p.chunks[0]
}

// Reader reads the payload, on any goroutine, until Close.
func (p *Payload) Reader() io.Reader {
	if p.file != nil {
		return io.NewSectionReader(p.file, 0, p.size)
	}
	chunks := net.Buffers(slices.Clone(p.chunks))
	return &chunks
}

// Close frees the payload. It is for the consumer, unless Dump was given no connection.
func (p *Payload) Close() { p.discard() }

func (e *encoder) payload() []byte {
	e.buf = binary.LittleEndian.AppendUint16(e.buf, writtenVersion)
	e.uint64(checksum(0, e.buf))
	return e.buf
}

// payloadBody returns what comes before a payload's version and checksum, if they are right.
func payloadBody(payload []byte, yield func()) (body []byte, ok bool) {
	versionAt, checksumAt := len(payload)-footerSize, len(payload)-8
	if versionAt < 0 || binary.LittleEndian.Uint16(payload[versionAt:]) > newestVersion {
		return nil, false
	}
	var crc uint64
	for piece := range slices.Chunk(payload[:checksumAt], chunkSize) {
		crc = checksum(crc, piece)
		yield()
	}
	return payload[:versionAt], binary.LittleEndian.Uint64(payload[checksumAt:]) == crc
}
