package rdb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
)

// These build the format by hand, and share only the checksum with the package.

func le(n, size int) string { return string(binary.LittleEndian.AppendUint64(nil, uint64(n))[:size]) }

func sealed(s string) []byte {
	return binary.LittleEndian.AppendUint64([]byte(s), checksum(0, []byte(s)))
}

func file(version int, records ...string) []byte {
	return sealed(fmt.Sprintf("REDIS%04d%s\xff", version, strings.Join(records, "")))
}

func str(s string) string {
	if len(s) < 64 {
		return le(len(s), 1) + s
	}
	return le(0x40|len(s)>>8, 1) + le(len(s), 1) + s
}

func ziplist(entries ...string) string {
	body, previous, tail := "", "\x00", 0
	for _, entry := range entries {
		size := len(previous + entry)
		tail, body = len(body), body+previous+entry
		previous = le(size, 1)
		if size >= 254 {
			previous = "\xfe" + le(size, 4)
		}
	}
	return str(le(11+len(body), 4) + le(10+tail, 4) + le(len(entries), 2) + body + "\xff")
}

func listpack(entries ...string) string {
	var body string
	for _, entry := range entries {
		body += entry + le(len(entry), 1)
	}
	return str(le(7+len(body), 4) + le(len(entries), 2) + body + "\xff")
}

const (
	keyK       = "\x01k"
	jsonModule = "\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03" // ReJSON-RL, version 3
	moduleData = "\x01\x05" + "\x02\x06" + "\x031234" + "\x0412345678" + "\x05\x02{}" + "\x00"
)

// An example is the key k in one encoding.
type example struct{ name, record, want string }

func examples() []example {
	long := strings.Repeat("x", 300)
	return []example{
		{"LZF", "\x00" + keyK + "\xc3\x08\x11" + "\x01ab" + "\x20\x01" + "\xe0\x03\x00", "string ababa" + strings.Repeat("a", 12)},
		{"64-bit length", "\x00" + keyK + "\x81\x00\x00\x00\x00\x00\x00\x00\x01v", "string v"},
		{"expiry in seconds", "\xfd" + le(2_100_000_000, 4) + "\x00" + keyK + "\xc1\x00\x80", "string -32768 until 2100000000000"},
		{"idle and frequency", "\xf8\x41\x00\xf9\x09\x00" + keyK + "\x01v", "string v"},
		{"text scores", "\x03" + keyK + "\x03" + "\x01a\x031.5" + "\x01b\xfe" + "\x01c\xff", "zset a=1.5,b=+Inf,c=-Inf"},
		{"zipmap", "\x09" + keyK + str("\x02"+"\x01a\x02\x03xy..."+"\x01b\xfe"+le(300, 4)+"\x00"+long+"\xff"), "hash a=xy,b=" + long},
		{"ziplist", "\x0a" + keyK + ziplist("\x01a", "\x41\x2c"+long, "\x80\x00\x00\x00\x01b", "\xf1", "\xfd", "\xfe\x80", "\xc0"+le(-300, 2),
			"\xf0"+le(-70000, 3), "\xd0"+le(-1<<31, 4), "\xe0"+le(-1<<40, 8)), "list a," + long + ",b,0,12,-128,-300,-70000,-2147483648,-1099511627776"},
		{"intset", "\x0b" + keyK + str(le(2, 4)+le(2, 4)+le(-1, 2)+le(5, 2)), "set -1,5"},
		{"zset ziplist", "\x0c" + keyK + ziplist("\x01a", "\xf2", "\xf8", "\x032.5"), "zset 7=2.5,a=1"},
		{"hash ziplist", "\x0d" + keyK + ziplist("\x01a", "\xf2", "\x00", "\x01b"), "hash =b,a=1"},
		{"quicklist", "\x0e" + keyK + "\x03" + ziplist("\x01b", "\x01a") + ziplist() + ziplist("\xf3"), "list b,a,2"},
		{"quicklist 2", "\x12" + keyK + "\x02" + "\x02" + listpack("\x81a", "\xdf\xff") + "\x01\x01b", "list a,-1,b"},
		{"set listpack", "\x14" + keyK + listpack("\x81a", "\x07"), "set 7,a"},
		{"uncounted listpack", "\x14" + keyK + str(le(9, 4)+"\xff\xff\x07\x01\xff"), "set 7"},
		{"empty set", "\x02" + keyK + "\x00", ""},
	}
}

// foreign returns what only Redis has, each with its description.
func foreign() []example {
	return []example{
		{"module value", "\x07" + keyK + jsonModule + moduleData, "a value of the module type ReJSON-RL"},
		{"module aux", "\xf7" + jsonModule + "\x02\x02" + moduleData, "the aux data of the module type ReJSON-RL"},
	}
}

func TestChecksumOfTheStandardText(t *testing.T) {
	if got := checksum(0, []byte("123456789")); got != 0xe9c6d914c4b8d9ca {
		t.Errorf("got %x", got)
	}
}

func TestEveryEncodingLoadsAndLeavesWhatFollows(t *testing.T) {
	for _, e := range examples() {
		t.Run(e.name, func(t *testing.T) {
			unsealed := []byte("REDIS0004" + e.record + "\xff")
			for _, data := range [][]byte{file(9, e.record), file(11, e.record), unsealed} {
				whole := string(data) + "*1\r\n"
				for _, from := range []io.Reader{strings.NewReader(whole), iotest.OneByteReader(strings.NewReader(whole))} {
					s, in := newServer(t), bufio.NewReader(from)
					must(LoadNow(s.Host(), in, Options{}))
					wantSame(t, s.contents(), map[string]string{"0/k": e.want})
					if rest := must(io.ReadAll(in)); string(rest) != "*1\r\n" {
						t.Errorf("%q is left", rest)
					}
				}
			}
		})
	}
}

// A replica's link stays silent after the snapshot.
func TestNothingIsReadAfterTheLastByte(t *testing.T) {
	data := io.MultiReader(bytes.NewReader(file(10)), iotest.ErrReader(errors.New("read too far")))
	must(Check(t.Context(), bufio.NewReader(data), Options{}))
}

func TestForeignDataIsNamedOrSkipped(t *testing.T) {
	for _, e := range foreign() {
		t.Run(e.name, func(t *testing.T) {
			s, data := newServer(t), file(11, "\xfc"+le(9e12, 8), e.record, "\x00\x01a\x01b")
			_, err := Check(t.Context(), source(data), Options{})
			wantError(t, err, ErrUnsupported, "at offset 9: unsupported data: "+e.want)

			var skipped []Skipped
			summary := must(LoadNow(s.Host(), source(data), Options{Skip: func(s Skipped) { skipped = append(skipped, s) }}))
			wantSame(t, s.contents(), map[string]string{"0/a": "string b"})
			if len(skipped) != 1 || summary.Skipped != 1 || summary.Keys != 1 || !strings.HasPrefix(skipped[0].String(), e.want) {
				t.Errorf("skipped %v, with the summary %+v", skipped, summary)
			}
		})
	}
}

func TestFaultsAreNamedAndAllocateLittle(t *testing.T) {
	const huge = "\x80\x3f\xff\xff\xff"
	var twice string
	for i := range 2 * partWork {
		twice += str(fmt.Sprint("m", i%(2*partWork-1)))
	}
	for _, c := range []struct {
		data  []byte
		cause error
		text  string
	}{
		{[]byte("*1\r\n$4\r\nPING\r\n"), ErrCorrupt, `begins with "REDIS"`},
		{file(13), ErrVersion, "RDB 13"},
		{[]byte("VALKEY080\xff"), ErrVersion, "Valkey"},
		{file(10, "\xfa"+str(auxFormat)+"\x013"), ErrVersion, `format "3"`},
		{file(10, "\xfa"+str(auxGroup)+"\x01{"), ErrCorrupt, "a group"},
		{file(10, "\x06"+keyK+jsonModule), ErrVersion, "ReJSON-RL"},
		{file(10, "\xf5"+str("return")), ErrCorrupt, "Missing library metadata"},
		{file(10, "\xf6"), ErrVersion, "function library"},
		{file(10, "\x63"+keyK), ErrCorrupt, "at offset 12: damaged data: no type of value has the number 99"},
		{file(10, "\xfe\x80\xff\xff\xff\xff"), ErrCorrupt, "index 4294967295"},
		{file(10, "\x00"+keyK+huge), io.ErrUnexpectedEOF, ""},
		{file(10, "\x00"+keyK+"\x81"+le(-1, 8)), ErrCorrupt, "claims to have"},
		{file(10, "\x00"+keyK+"\xc3\x02"+huge+"\x00a"), ErrCorrupt, "LZF"},
		{file(10, "\x00"+keyK+"\xc3\x02\x03\x20\x00"), ErrCorrupt, "LZF"},
		{file(10, "\x01"+keyK+huge), ErrCorrupt, "no length begins"},
		{file(10, "\x0b"+keyK+str(le(8, 4)+le(-1, 4))), ErrCorrupt, "packed set"},
		{file(10, "\x10"+keyK+listpack("\x01")), ErrCorrupt, "odd number"},
		{file(10, "\x10"+keyK+listpack("\xf0"+le(-1, 4))), ErrCorrupt, "past the end"},
		{file(10, "\x11"+keyK+listpack("\x01", "\x83nan")), ErrCorrupt, "not a number"},
		{file(10, "\x11"+keyK+listpack("\x01", "\x01", "\x811", "\x02")), ErrCorrupt, `zset has "1" twice`},
		{file(10, "\x02"+keyK+"\x48\x98"+twice), ErrCorrupt, `set has "m0" twice`},
	} {
		s := newServer(t)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := LoadNow(s.Host(), source(c.data), Options{Skip: func(Skipped) {}})
		runtime.ReadMemStats(&after)
		wantError(t, err, c.cause, c.text)
		if after.TotalAlloc-before.TotalAlloc > 4<<20 {
			t.Errorf("%d bytes were allocated before %v", after.TotalAlloc-before.TotalAlloc, err)
		}
	}
}

// specimens returns a snapshot of all the examples, and one of our own.
func specimens(t testing.TB) [][]byte {
	records := []string{"\xfa" + str("redis-ver") + str("7.2.0")}
	for _, e := range append(examples(), foreign()...) {
		records = append(records, e.record)
	}
	s := newServer(t)
	c := must(s.groups.Add("users", groups.Settings{MaxKeys: 9})).Cache()
	for _, typ := range []cache.Type{cache.TypeList, cache.TypeSet, cache.TypeHash, cache.TypeZSet} {
		check(c.Store([]byte(typ), cache.Value{Type: typ, Words: words("a", "1"), Scored: []cache.Scored{{Score: 2}}, ExpiresAt: 9e12}, ""))
	}
	check(notes.Set(c, []byte("n"), "text"))
	return [][]byte{file(11, records...), s.save()}
}

func TestEveryTruncationAndFlippedByteIsAnError(t *testing.T) {
	options := Options{Skip: func(Skipped) {}, Replace: true}
	for _, data := range specimens(t) {
		s := newServer(t)
		must(LoadNow(s.Host(), source(data), options))
		for at := range data {
			_, err := LoadNow(s.Host(), source(data[:at]), options)
			wantError(t, err, io.ErrUnexpectedEOF, fmt.Sprintf("at offset %d:", at))
			for _, mask := range []byte{1, 2, 4, 8, 16, 32, 64, 128, 255} {
				data[at] ^= mask
				_, loadErr := LoadNow(s.Host(), source(data), options)
				if _, err := Check(t.Context(), source(data), options); err == nil || loadErr == nil {
					t.Fatalf("with byte %d flipped by %#x, Check says %v and LoadNow %v", at, mask, err, loadErr)
				}
				data[at] ^= mask
			}
		}
	}
}

// FuzzLoad seals its input, so that the checksum hides nothing. Whatever loads
// must pass Check, and come back the same from a snapshot of ours.
func FuzzLoad(f *testing.F) {
	for _, e := range append(examples(), foreign()...) {
		f.Add(e.record)
	}
	for _, data := range specimens(f) {
		f.Add(string(data[9 : len(data)-9]))
	}
	f.Fuzz(func(t *testing.T, records string) {
		s, options := newServer(t), Options{Skip: func(Skipped) {}}
		_ = restore(s.cache("default"), "restored", sealed(strings.Replace(records, keyK, "", 1)+"\x0a\x00")) // it must only not panic
		s.groups.Pool().SetMode(cache.Replay)
		if _, err := LoadNow(s.Host(), source(file(11, records)), options); err != nil {
			return
		}
		must(Check(t.Context(), source(file(11, records)), options))
		var out bytes.Buffer
		if err := saveAtOnce(s.Host(), &out, SaveOptions{}); err != nil {
			wantError(t, err, nil, "cannot encode")
			return
		}
		again := newServer(t)
		again.groups.Pool().SetMode(cache.Replay)
		must(LoadNow(again.Host(), source(out.Bytes()), Options{}))
		wantSame(t, again.contents(), s.contents())
	})
}
