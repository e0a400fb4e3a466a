package rdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/respmux/respmux/cache"
)

// ErrFooter is Redis's error for a payload that fails the first checks.
var ErrFooter = errors.New("DUMP payload version or checksum are wrong")

// Dump returns an item's value as DUMP does: its type, its encoding, the version
// of the format, and a checksum.
func Dump(it cache.Item) []byte {
	code := typeCode(it.Type)
	e := encoder{buf: []byte{code}}
	e.value(code, &it)
	return e.payload()
}

func (e *encoder) payload() []byte {
	e.buf = binary.LittleEndian.AppendUint16(e.buf, writtenVersion)
	e.uint64(checksum(0, e.buf))
	return e.buf
}

// payloadBody returns what comes before a payload's version and checksum, if they are right.
func payloadBody(payload []byte) (body []byte, ok bool) {
	versionAt, checksumAt := len(payload)-10, len(payload)-8
	if versionAt < 0 || binary.LittleEndian.Uint16(payload[versionAt:]) > newestVersion ||
		binary.LittleEndian.Uint64(payload[checksumAt:]) != checksum(0, payload[:checksumAt]) {
		return nil, false
	}
	return payload[:versionAt], true
}

// Parse returns the value in a payload from DUMP, ours or that of Redis up to 7.2.
// The value shares no memory with it.
func Parse(payload []byte) (cache.Value, error) {
	body, ok := payloadBody(payload)
	if !ok {
		return cache.Value{}, ErrFooter
	}
	d := decoder{input: input{window: body}, batch: new(batch), seed: maphash.MakeSeed()}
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
