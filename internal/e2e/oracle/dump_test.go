package oracle

import (
	"encoding/binary"
	"hash/crc64"
	"strings"
)

// payload completes a value with an RDB version and Redis's checksum.
func payload(value string, version uint16) string {
	data := binary.LittleEndian.AppendUint16([]byte(value), version)
	crc := ^crc64.Update(^uint64(0), crc64.MakeTable(0x95ac9329ac4bc9b5), data)
	return string(binary.LittleEndian.AppendUint64(data, crc))
}

func (families) Dump(h *hints) {
	h.include("dump", "restore")
	h.compare(func(s *step) bool { // only a string that is too short to compress has one form
		v := s.before(s.words[1])
		return s.equal() || sameShape(s) && (v.typ.name != "string" || len(strings.Join(v.items, "")) > 20)
	}, "dump")

	var payloads pool
	for _, value := range []string{"\x00\x01v", "\x00\xc0\x07", "\x01\x02\x01a\x01a", "\x02\x02\x01a\x01b", "\x04\x01\x01a\x011", "\x03\x01\x01a\x032.5"} {
		payloads.tame = append(payloads.tame, payload(value, 10))
	}
	payloads.wild = []string{"", "0123456789ab", payload("\x00\x01v", 6), payload("\x00\x01v", 99), payload("\x00\x3fv", 10), payload("\x63", 10), payload("\x02\x00", 10)}
	h.use(payloads, "restore:payload")
	h.use(newPool("0,0,8000000000000,9000000000000", notIntegers+",-1"), "restore:ttl")
	h.use(newPool("0,5,255", notIntegers+",-1,256"), "restore:frequency", "restore:seconds")
	h.veto(func(words []string) bool { // a relative time would differ by the delay between the servers
		return len(words) > 2 && len(words[2]) == len("8000000000000") && !(&step{words: words}).has("absttl")
	}, "restore")
}
