package rdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// ErrFooter is Redis's error for a payload that fails the first checks.
var ErrFooter = errors.New("DUMP payload version or checksum are wrong")

// Dump returns an item's value as DUMP does: its type, its encoding, the version
// of the format, and a checksum.
func Dump(h *router.Host, it cache.Item) []byte {
	var payload []byte
	var crc uint64
	code, version := itemCode(&it), uint16(writtenVersion)
	if code == typeHashExpiring {
		version = newestVersion
	}
	e := encoder{buf: []byte{code}, spill: func(full []byte) []byte {
		payload, crc = router.AppendBytes(h, payload, full), checksum(crc, full)
		h.Yield()
		return full[:0]
	}}
	e.value(code, &it)
	e.buf = binary.LittleEndian.AppendUint16(e.buf, version)
	e.uint64(checksum(crc, e.buf))
	if payload == nil {
		return e.buf
	}
	return router.AppendBytes(h, payload, e.buf)
}

func (e *encoder) payload() []byte {
	e.buf = binary.LittleEndian.AppendUint16(e.buf, writtenVersion)
	e.uint64(checksum(0, e.buf))
	return e.buf
}

// payloadBody returns what comes before a payload's version and checksum, if they are right.
func payloadBody(payload []byte, yield func()) (body []byte, ok bool) {
	versionAt, checksumAt := len(payload)-10, len(payload)-8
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

// Parse returns the value in a payload from DUMP, ours or that of Redis up to 7.4.
// The value shares no memory with it.
// It yields, unless h is nil.
func Parse(h *router.Host, payload []byte) (cache.Value, error) {
	in := input{host: h}
	body, ok := payloadBody(payload, in.yield)
	if !ok {
		return cache.Value{}, ErrFooter
	}
	in.window = body
	d := decoder{input: in, batch: new(batch), seed: maphash.MakeSeed()}
	switch what := d.value(d.byte()); {
	case d.err != nil:
	case what != "":
		d.err = fmt.Errorf("%w: the payload is %s", ErrUnsupported, what)
	case d.at < len(d.window):
		d.corrupt("the payload goes on after its value")
	case len(d.records) == 0:
		d.corrupt("the %s is empty", d.record.Type)
	default:
		return d.record.Value, nil
	}
	return cache.Value{}, d.err
}
