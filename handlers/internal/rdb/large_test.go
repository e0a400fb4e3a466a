package rdb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
)

func allocated(work func()) int64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return int64(after.TotalAlloc - before.TotalAlloc)
}

func length(n int) string {
	var e encoder
	e.length(uint64(n))
	return string(e.buf)
}

// repeating returns a compressed string: head, a unit of bytes so many times, and tail.
func repeating(head, unit string, times int, tail string) string {
	var tokens []byte
	literal := func(s string) {
		for ; s != ""; s = s[min(len(s), 32):] {
			tokens = append(append(tokens, byte(min(len(s), 32)-1)), s[:min(len(s), 32)]...)
		}
	}
	literal(head + unit)
	left := len(unit) * (times - 1)
	for ; left >= lzfLongestCopy; left -= lzfLongestCopy {
		tokens = append(tokens, 0xe0, 0xff, byte(len(unit)-1))
	}
	units := strings.Repeat(unit, left/len(unit)+1)
	literal(units[len(units)-left:] + tail)
	return "\xc3" + length(len(tokens)) + length(len(head)+len(unit)*times+len(tail)) + string(tokens)
}

// repeatingListpack is repeating for a listpack, whose elements are encoded already.
func repeatingListpack(head, unit string, times int, tail string) string {
	return repeating(le(6+len(head)+len(unit)*times+len(tail)+1, 4)+"\xff\xff"+head, unit, times, tail+"\xff")
}

func sealedPayload(body string) []byte { return sealed(body + "\x0c\x00") }

func each(n int, element func(i int) string) string {
	all := []string{length(n)}
	for i := range n {
		all = append(all, element(i))
	}
	return strings.Join(all, "")
}

// bombs returns small payloads of values that take many times their size.
func bombs() map[string]string {
	const many = 16 << 20
	long := func(i int) string { return repeating(strconv.Itoa(i), "x", 256<<10, "") }
	id := func(n int) string { return strings.Repeat("\x00", 15) + string(rune(n)) }
	const emptyStream = "\x13\x00\x00\x01\x01\x00\x00\x00\x00\x00"

	// These entries share a field that is too long to be shared in the cache.
	var shared packer
	pairs := words(strings.Repeat("f", 8<<10), "v")
	shared.streamHead(2048, pairs)
	for i := range 2048 {
		shared.streamEntry(cache.StreamID{Seq: uint64(i)}, pairs[1:], true)
	}
	var node encoder
	node.listpackHead(len(shared.data), shared.count)

	return map[string]string{
		"string":        "\x00" + repeating("", "x", many, ""),
		"list":          "\x01" + each(64, long),
		"set":           "\x02" + each(64, long),
		"hash":          "\x04" + each(64, func(i int) string { return str(fmt.Sprint("f", i)) + long(i) }),
		"sorted set":    "\x05" + each(64, func(i int) string { return long(i) + le(0, 8) }),
		"expiring hash": "\x18" + le(9e12, 8) + each(64, func(i int) string { return "\x01" + long(i) + "\x00" }),
		"plain nodes":   "\x12" + each(64, func(i int) string { return "\x01" + long(i) }),
		"packed nodes":  "\x12" + each(1024, func(int) string { return "\x02" + repeatingListpack("", "\x8d"+"0123456789abc\x0e", 1200, "") }),
		"one listpack":  "\x14" + repeatingListpack("", "\x01\x01", many, ""),
		"one ziplist":   "\x0a" + repeating(le(11+2*many, 4)+le(0, 4)+"\xff\xff", "\x02\xf2", many, "\xff"),
		"one intset":    "\x0b" + repeating(le(2, 4)+le(many, 4), "\x01\x00", many, ""),
		"packed expiry": "\x19" + le(0, 8) + repeatingListpack("", "\x01\x01", 3*many/2, ""),
		"shared fields": "\x13\x01" + str(id(1)) + string(node.buf) + string(shared.data) + "\xff" + length(2048) + "\x01\x01\x00\x01\x00\x00\x00\x00",
		"stream's node": "\x13\x01" + str(id(1)) + repeatingListpack("", "\x01\x01", many, ""),
		"groups":        emptyStream + each(64, func(i int) string { return long(i) + "\x00\x00\x00\x00\x00" }),
		"consumers":     emptyStream + "\x01\x01g\x00\x00\x00\x00" + each(64, func(i int) string { return long(i) + le(0, 8) + "\x00" }),
		"custom":        "\x07\x81" + string(binary.BigEndian.AppendUint64(nil, ownModuleID())) + "\x05" + str("note") + "\x05" + repeating("", "x", many, "") + "\x00",
		"tiny members":  "\x02" + each(100_000, func(i int) string { return "\xc2" + le(i, 4) }),
	}
}

func TestAValueThatCannotFitIsRefusedCheaply(t *testing.T) {
	const budget = 1 << 20
	s := newServer(t)
	c, key := must(s.groups.Add("tenant", groups.Settings{MaxBytes: budget})).Cache(), []byte("k")
	check(c.Set(key, []byte("old")))
	want := s.contents()
	s.groups.Pool().Observe(func(ch *cache.Change) { t.Errorf("%q changed", ch.Key) })
	for name, body := range bombs() {
		var err error
		payload := sealedPayload(body)
		took := allocated(func() { err = Restoration{Host: s.Host(), Cache: c, Key: key, Most: c.Room(key)}.From(payload) })
		if !errors.Is(err, cache.ErrOOM) || took > 2*budget {
			t.Errorf("%s: got %v, after allocating %d bytes", name, err, took)
		}
		wantSame(t, s.contents(), want)
	}
}

func TestClaimsTakeNoMemory(t *testing.T) {
	const huge = "\x80\x1f\xff\xff\xff"
	s := newServer(t)
	for name, body := range map[string]string{
		"a length":             "\x00" + huge + "x",
		"an expanded length":   "\x00\xc3\x05" + huge + "\x00x\xe0\xff\x00",
		"a compressed length":  "\x01\x01\xc3" + huge + huge + "\x00x",
		"a count of elements":  "\x01" + huge + "\x01x",
		"a count of nodes":     "\x13" + huge,
		"a count of fields":    "\x13\x01" + str(strings.Repeat("\x01", 16)) + listpack("\x01", "\x00", "\xf3\xff\xff\xff\x7f"),
		"a count of pending":   "\x13\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x01g\x00\x00\x00" + huge,
		"a module's long text": "\x07" + jsonModule + "\x05" + repeating("", "x", 4<<20, "") + "\x00\x00",
	} {
		payload := sealedPayload(body)
		for _, restore := range []func(Restoration) error{
			func(r Restoration) error { return r.From(payload) },
			func(r Restoration) error {
				return r.FromFile(io.NewSectionReader(bytes.NewReader(payload), 0, int64(len(payload))))
			},
		} {
			var err error
			took := allocated(func() { err = restore(Restoration{Cache: s.cache("default"), Key: []byte("k")}) })
			if err == nil || errors.Is(err, ErrFooter) || took > 1<<20 || s.cache("default").Len() > 0 {
				t.Errorf("%s: got %v, after allocating %d bytes", name, err, took)
			}
		}
	}
}

func TestDamageInALaterPartChangesNothing(t *testing.T) {
	s := newServer(t)
	c := s.cache("default")
	check(c.Set([]byte("k"), []byte("old")))
	member := func(i int) string { return str(fmt.Sprint("m", i%(3*partWork-1))) }
	long := repeating("", "x", 2*largeString, "")
	for want, body := range map[string]string{
		`set has "m0" twice`:  "\x02" + each(3*partWork, member),
		`zset has "m0" twice`: "\x05" + each(3*partWork, func(i int) string { return member(i) + le(i, 8) }),
		`hash has "m0" twice`: "\x04" + each(3*partWork, func(i int) string { return member(i) + "\x00" }),
		"goes on after":       "\x01" + each(3*partWork, member) + "x",
		"LZF":                 "\x00" + long[:len(long)-40] + strings.Repeat("\x1f", 40),
	} {
		wantError(t, restore(c, "k", sealedPayload(body)), ErrCorrupt, want)
		wantSame(t, s.contents(), map[string]string{"0/k": "string old"})
	}
}

// largeValues gives Redis keys that are read in several parts, some with an element that is longer than a part.
const largeValues = `
local long = string.rep('0123456789', 20000)
for i = 1, 2500 do
	redis.call('rpush', 'list', i, 'e' .. i)
	redis.call('sadd', 'set', 'm' .. i)
	redis.call('hset', 'hash', 'f' .. i, i * 7919 * i)
	redis.call('zadd', 'zset', i / 4, 'm' .. i)
	redis.call('xadd', 'stream', i * 50 .. '-' .. i % 300, 'a', i * i * 17, i % 400 == 0 and 'c' or 'b', string.rep('v', i % 200))
	redis.call('append', 'string', string.rep(i .. redis.sha1hex(i % 90), 7))
end
redis.call('rpush', 'list', long, 'last')
redis.call('hset', 'hash', long, long)
redis.call('xadd', 'stream', '9000000-0', 'a', long)
redis.call('xgroup', 'create', 'stream', 'g', 0)
redis.call('xgroup', 'create', 'stream', 'idle', '$')
for i = 1, 24 do redis.call('xreadgroup', 'group', 'g', 'c' .. i % 3, 'count', 100, 'streams', 'stream', '>') end
for i = 1, 2500, 100 do redis.call('xdel', 'stream', i * 50 .. '-' .. i % 300) end`

func TestLargeValuesGoBothWaysInParts(t *testing.T) {
	r := startRedis(t)
	r.do("eval", largeValues, "0")
	describe := func() string {
		return r.do("debug", "digest").Text + r.do("xinfo", "groups", "stream").String() + r.do("xinfo", "stream", "stream", "full", "count", "0").Elems[17].String()
	}
	want, snapshot, payloads := describe(), r.save(), map[string][]byte{}
	r.eachKey(func(_ int, key string) { payloads[key] = []byte(r.do("dump", key).Text) })

	for name, fill := range map[string]func(s server){
		"loaded":              func(s server) { must(s.load(t.Context(), source(snapshot), Options{})) },
		"loaded in fragments": func(s server) { must(LoadNow(s.Host(), bufio.NewReaderSize(bytes.NewReader(snapshot), 19), Options{})) },
		"restored": func(s server) {
			for key, payload := range payloads {
				check(Restoration{Host: s.Host(), Cache: s.cache("default"), Key: []byte(key), Most: 4 << 20}.From(payload))
			}
		},
		"restored from a file": func(s server) {
			for key, payload := range payloads {
				check(Restoration{Cache: s.cache("default"), Key: []byte(key)}.FromFile(io.NewSectionReader(bytes.NewReader(payload), 0, int64(len(payload)))))
			}
		},
	} {
		s, again := newServer(t), newServer(t)
		fill(s)
		must(LoadNow(again.Host(), source(s.save()), Options{}))
		r.do("flushall")
		r.do("select", "0")
		r.do("config", "set", "sanitize-dump-payload", "yes")
		again.cache("default").Scan(0, len(payloads), func(it cache.Item) bool {
			r.do("restore", string(it.Key), "0", string(again.dump(it)))
			return true
		})
		if got := describe(); got != want {
			t.Errorf("%s: Redis has %.300s, want %.300s", name, got, want)
		}
	}
}

func TestALargeKeyIsNotHeldTwice(t *testing.T) {
	const size = 24 << 20
	s, value := newServer(t), make([]byte, 1<<10)
	check(s.cache("default").Set([]byte("small"), value))
	var snapshot bytes.Buffer
	snapshot.Grow(2*size + 1<<20)
	file := file(10, "\x00"+keyK+repeating("", "x", size, ""), "\x02\x01s"+each(size/1000, func(i int) string { return repeating(strconv.Itoa(i), "x", 990, "") }))
	for _, step := range []struct {
		name string
		work func()
	}{
		{"loading", func() { must(LoadNow(s.Host(), source(file), Options{})) }},
		{"a snapshot", func() {
			s.cache("default").Delete([]byte("k")) // a test's cache copies a string that it lends
			check(saveAtOnce(s.Host(), &snapshot, SaveOptions{Dir: t.TempDir()}))
		}},
		{"a dump", func() {
			it, _ := s.cache("default").Peek([]byte("s"))
			must(Dump(s.Host(), it, t.TempDir(), nil)).Close()
		}},
	} {
		if took := allocated(step.work); took > size/2 {
			t.Errorf("%s allocated %d bytes, for a key of %d", step.name, took, size)
		}
	}
	again := newServer(t)
	must(LoadNow(again.Host(), source(snapshot.Bytes()), Options{}))
	wantSame(t, again.contents(), s.contents())
}

func TestWithoutATemporaryFileMemoryStandsIn(t *testing.T) {
	s, again, missing := newServer(t), newServer(t), filepath.Join(t.TempDir(), "missing")
	check(s.cache("default").Set([]byte("k"), bytes.Repeat([]byte("abc"), keyInMemory/2)))
	var snapshot bytes.Buffer
	check(saveAtOnce(s.Host(), &snapshot, SaveOptions{Dir: missing}))
	must(LoadNow(again.Host(), source(snapshot.Bytes()), Options{}))
	wantSame(t, again.contents(), s.contents())
}

func TestNumbersAreSpelledAsStrconvDoes(t *testing.T) {
	var u unpacker
	random := rand.New(rand.NewPCG(1, 0))
	for i := range int64(20_000) {
		for _, n := range []int64{i, i * 10_000, 1e8 - i, int64(random.Uint64()) >> random.IntN(64)} {
			if got := string(u.number(n)); got != strconv.FormatInt(n, 10) {
				t.Fatalf("%d is spelled %s", n, got)
			}
		}
	}
}
