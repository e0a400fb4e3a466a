// Package rdb reads and writes Redis's snapshot format, and the payloads of DUMP
// and RESTORE.
//
// [Start] writes version 10, as Redis 7.0 does, or 12 if a field of some hash expires. [Load],
// [LoadNow] and [Check] read versions 1 to 12, which is up to Redis 7.4.
//
// Redis loads our snapshot if it knows its version, if it has no custom values, and if Redis's setting
// "databases" is above the index of each group that has keys.
//
// What Redis has no place for is written in forms that it can pass over:
//
//   - The aux field "respmux-format" has the version of these additions, 1.
//   - Each group has an aux field "respmux-group", a JSON object with its name,
//     index and settings. Its keys are in the database of that index.
//   - A value of a custom type is a value of the module type "respmux-v", encoding
//     version 1, made of two strings: the type's name and the value's encoding. A type's version
//     above 0 follows its name and an "@".
package rdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc64"
	"strings"
)

const (
	magic          = "REDIS"
	valkeyMagic    = "VALKEY"
	headerSize     = 9 // either magic, and the digits of the version
	writtenVersion = 10
	newestVersion  = 12 // which has the expiry of fields
	checksumSince  = 5

	auxFormat  = "respmux-format"
	auxGroup   = "respmux-group"
	auxLibrary = "respmux-library" // a group's name, a space, and the source
	// The second format has isolated groups, their libraries, and limits on clients. A snapshot
	// that needs none of those is written in the first, which more releases read.
	firstFormat, ownFormat = "1", "2"
)

// The bytes that begin a record which is not a key.
const (
	opSlotInfo = 244 + iota
	opFunction
	opEarlyFunction
	opModuleAux
	opIdle
	opFrequency
	opAux
	opResize
	opExpiryMillis
	opExpirySeconds
	opSelect
	opEnd
)

// The bytes that begin a key, and say how its value is encoded.
const (
	typeString = iota
	typeList
	typeSet
	typeTextZSet
	typeHash
	typeZSet
	typeEarlyModule
	typeModule
	_
	typeHashZipmap
	typeListZiplist
	typeIntset
	typeZSetZiplist
	typeHashZiplist
	typeQuicklist
	typeStream
	typeHashListpack
	typeZSetListpack
	typeQuicklist2
	typeStream2
	typeSetListpack
	typeStream3
	_ // this and the next are from release candidates of 7.4
	_
	typeHashExpiring
	typeHashListpackExpiring
)

// The first bytes of the longer lengths, and of the strings that have none.
const (
	length14    = 0x40
	length32    = 0x80
	length64    = 0x81
	stringInt8  = 0xc0
	stringInt16 = 0xc1
	stringInt32 = 0xc2
	stringLZF   = 0xc3
)

// The tags of the pieces of a module's data.
const (
	moduleEnd = iota
	moduleSigned
	moduleUnsigned
	moduleFloat
	moduleDouble
	moduleString
)

// A module type's id is its name, nine letters of six bits, and then ten bits of
// encoding version.
const (
	moduleAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	ownModule      = "respmux-v"
)

func ownModuleID() (id uint64) {
	for _, letter := range ownModule {
		id = id<<6 | uint64(strings.IndexRune(moduleAlphabet, letter))
	}
	return id<<10 | 1
}

func moduleName(id uint64) string {
	var name [9]byte
	for i := range name {
		name[i] = moduleAlphabet[id>>(58-6*i)&63]
	}
	return string(name[:])
}

var (
	// ErrCorrupt is wrapped by the error for bytes that break the format. Input
	// that ends early gives [io.ErrUnexpectedEOF] instead.
	ErrCorrupt = errors.New("damaged data")
	// ErrUnsupported is wrapped by the error for what [Options].Skip would skip.
	ErrUnsupported = errors.New("unsupported data")
	// ErrVersion is wrapped by the error for a format that cannot be read at all.
	ErrVersion = errors.New("unsupported version")
)

// An Error says where in a snapshot something could not be read or applied.
type Error struct {
	Offset int64 // from the snapshot's first byte
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("at offset %d: %v", e.Offset, e.Err) }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// crcTables serve Redis's CRC-64, eight bytes at a time. Package crc64 would build
// them again at each call, as it does for any polynomial but its own two.
var crcTables = func() *[8]crc64.Table {
	t := &[8]crc64.Table{*crc64.MakeTable(0x95ac9329ac4bc9b5)}
	for n := 1; n < len(t); n++ {
		for i, crc := range t[n-1] {
			t[n][i] = t[0][byte(crc)] ^ crc>>8
		}
	}
	return t
}()

func checksum(crc uint64, p []byte) uint64 {
	t := crcTables
	for ; len(p) >= 8; p = p[8:] {
		x := crc ^ binary.LittleEndian.Uint64(p)
		crc = t[7][byte(x)] ^ t[6][byte(x>>8)] ^ t[5][byte(x>>16)] ^ t[4][byte(x>>24)] ^
			t[3][byte(x>>32)] ^ t[2][byte(x>>40)] ^ t[1][byte(x>>48)] ^ t[0][x>>56]
	}
	for _, b := range p {
		crc = t[0][byte(crc)^b] ^ crc>>8
	}
	return crc
}
