package lua

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
)

// A testHost lends a run so many bytes, and counts what the run asks of it.
type testHost struct {
	limit, claimed, most int64
	polls, offloads      int
}

var errRefused = errors.New("refused")

func (h *testHost) Claim(bytes int64) error {
	if bytes > h.limit {
		return errRefused
	}
	h.claimed, h.most = bytes, max(h.most, bytes)
	return nil
}

func (h *testHost) Room() int64 { return h.limit - h.claimed }

func (h *testHost) Offload(_ int, work func()) {
	h.offloads++
	work()
}

// run runs a source with a poll at every look at the clock. The source may call mark.
func (h *testHost) run(t testing.TB, source string, mark func()) (result Value, err error) {
	m := New()
	m.SetGlobal("mark", m.NewFunction(func(Call) int {
		mark()
		return 0
	}))
	poll := func(time.Duration) error {
		h.polls, m.nextPoll = h.polls+1, 0
		return nil
	}
	err = m.Run(Limits{Memory: NoLimit, Poll: poll, Host: h}, func() {
		m.nextPoll = 0
		program, err := m.Compile("@test", source)
		if err != nil {
			t.Fatal(err)
		}
		result = m.Call(m.Load(program, m.Globals()))
	})
	return result, err
}

// longSteps are single instructions and library calls that take time in proportion to n. What
// precedes the "|" prepares for one. Each returns true if its result is right.
const longSteps = `
| local s = ('abc'):rep(n) | #s == 3*n and s:sub(-4) == 'cabc'
local s = ('ab'):rep(n) | local r = s .. 1 .. s | #r == 4*n+1 and r:sub(2*n, 2*n+2) == 'b1a'
local s = ('ab'):rep(n) .. 'c' | local r = s:sub(2) | r == ('ba'):rep(n-1) .. 'bc'
local s = ('aB1'):rep(n) | local r = s:upper() | r == ('AB1'):rep(n)
local s = ('abc'):rep(n) | local r = s:reverse() | r == ('cba'):rep(n)
local a, b = ('x'):rep(8*n), ('x'):rep(8*n) | local r = a == b | r and a .. 'a' ~= b .. 'b'
local a, b = ('x'):rep(8*n), ('x'):rep(8*n) | local r = rawequal(a, b) | r
local a, b = ('x'):rep(8*n) .. 'a', ('x'):rep(8*n) .. 'b' | local r = a < b | r and not (b <= a) and a:sub(1, -2) < a
local s = ('x'):rep(n) .. 'needle' | local i = s:find('needle', 1, true) | i == n+1 and s:find('xn', 2, true) == n
local s = ('x'):rep(n) | local i = ('a'):find(s) | not i
local s = ('x'):rep(n) .. 'y' | local i = s:find('[^x]') | i == n+1
local set = '[' .. ('x'):rep(n) .. 'y]' | local i = ('y'):find(set) | i == 1
local s = ('x'):rep(n) | local r, count = s:gsub('x', 'yz') | count == n and r == ('yz'):rep(n)
local s = ('x'):rep(n) | local r = ('a'):gsub('a', s .. '%0') | r == s .. 'a'
local s = ('x'):rep(n) | local r = string.format(s .. '%d', 1) | r == s .. 1
local s = ('x'):rep(n) .. '"\n\0' | local r = string.format('%q', s) | r:sub(n+2) == '\\"\\\n\\000"'
local s = ('x'):rep(n) | local _, e = pcall(assert, false, s) | e == s
local s, t = ('x'):rep(n), {} | t[s] = 1 | t[('x'):rep(n)] == 1 and next(t) == s and next(t, s) == nil and rawget(t, s .. 'x') == nil
local t = {} for i = 1, n/8 do t[i] = 'ab' end | local s = table.concat(t, ',') | #s == 3*n/8-1
local t = {} for i = 1, n/8 do t[i] = i end t[n/8] = nil | table.insert(t, 1, 0) | t[1] == 0 and t[2050] == 2049 and t[n/8] == n/8-1
local t = {} for i = 1, n/8 do t[i] = i end | table.remove(t, 1) | t[1] == 2 and t[2049] == 2050 and #t == n/8-1
local t = {} for i = 1, n/64 do t[i] = -i end | table.sort(t) | t[1] == -n/64
local t = {} for i = 1, n/8 do t[i] = i end | t[n/8+1] = 1 | t[n/8] == n/8
local t = {} for i = 1, n/8 do t[-i] = i end | t[0.5] = 1 | t[-1] == 1 and t[-n/8] == n/8
local t = {} for i = 1, n/8 do t[i] = i end for i = 1, n/8-1 do t[i] = nil end | local key = next(t) | key == n/8
local t = {} for i = 1, n/8 do t[i] = i end | collectgarbage() | collectgarbage('count') > n/8*16/1024
local s = ('x'):rep(n) .. '\n' | local r = cjson.encode(s) | r:sub(n+1) == 'x\\n"'
local s = '"' .. ('x'):rep(n) .. '"' | local r = cjson.decode(s) | #r == n
local s = (' '):rep(n) .. '1' | local r = cjson.decode(s) | r == 1
local s = ('x'):rep(n) | local r = cmsgpack.unpack(cmsgpack.pack(s)) | r == s
local s = ('x'):rep(n) .. '\0' | local r = struct.unpack('s', s) | #r == n
local s = 'i' .. ('0'):rep(n) .. 2 | local r = struct.size(s) | r == 2
local s = (' '):rep(n) .. 'return 1' | local f = loadstring(s) | f() == 1
local s = 'return #[[' .. ('x'):rep(n) .. ']]' | local f = loadstring(s) | f() == n
local s = 'local a = 0 ' .. ('a = a + 1 '):rep(n/64) .. 'return a' | local f = loadstring(s) | f() == n/64
`

func TestLongStepsPollAsTheyGo(t *testing.T) {
	for line := range strings.SplitSeq(strings.TrimSpace(longSteps), "\n") {
		var polls []int
		for _, n := range []int{1 << 16, 1 << 19} {
			h, parts := &testHost{limit: NoLimit}, strings.Split(line, "|")
			var marks []int
			source := fmt.Sprintf("local n = %d %s mark() %s mark() return %s", n, parts[0], parts[1], parts[2])
			if result, err := h.run(t, source, func() { marks = append(marks, h.polls) }); err != nil || !result.Truthy() {
				t.Fatalf("%s\nhas a wrong result for n = %d, or the error %v", line, n, err)
			}
			polls = append(polls, marks[1]-marks[0])
		}
		if polls[1] < polls[0]+3 {
			t.Errorf("%s\npolled %d times, and %d for eight times the work", line, polls[0], polls[1])
		}
	}
}

func TestStepsThatCannotPollAreOffloaded(t *testing.T) {
	for _, check := range []string{
		"tonumber(zeros .. 7) == 7", "tonumber(zeros .. 11, 2) == 3", "(zeros .. 7) + 1 == 8", "('a' .. zeros):find(zeros, 1, true) == 2",
		"#zeros:rep(32) > 0",
	} {
		h := &testHost{limit: NoLimit}
		if result, err := h.run(t, "local zeros = ('0'):rep(40000) return "+check, nil); err != nil || !result.Truthy() || h.offloads == 0 {
			t.Errorf("%s is %v, with %d offloads and the error %v", check, result.Truthy(), h.offloads, err)
		}
	}
}

func TestLongKeysAreFoundHoweverTheyAreWritten(t *testing.T) {
	name := strings.Repeat("k", 300)
	source := strings.ReplaceAll(`local t, key = {NAME = 1}, ('k'):rep(300)
		t.NAME = t.NAME + t[key]
		for i = 1, 100 do t[key .. i] = i end
		local seen = 0
		for k, v in pairs(t) do if k == 'NAME' or k == key .. v then seen = seen + 1 end end
		return t[key] == 2 and seen == 101`, "NAME", name)
	if result, err := (&testHost{limit: NoLimit}).run(t, source, nil); err != nil || !result.Truthy() {
		t.Errorf("got %v, and the error %v", result.Truthy(), err)
	}
}

// hoards each keep some megabytes, and then call mark.
const hoards = `
local t = {} for i = 1, 40 do t[i] = ('x'):rep(1e5) end mark()
local t = {} for i = 1, 1e5 do t[i] = 'key:' .. i end mark()
local t = {} for i = 1, 5e4 do t[i * 1009] = i end mark()
local t for i = 1, 3e4 do t = {t, name = i} end mark()
local f for i = 1, 3e4 do local g = f f = function() return g end end mark()
local t = {} for i = 1, 1e4 do t[i] = coroutine.wrap(function() coroutine.yield() end) t[i]() end mark()
local t = {} for i = 1, 1e4 do t[i] = ('x'):gmatch('x') end mark()
local t = {} for i = 1, 2000 do t[i] = cjson.new() end mark()
local t, s = {}, ('a = function() return a end '):rep(100) for i = 1, 100 do t[i] = loadstring(s) end mark()
local function f(n) if n == 0 then mark() else f(n - 1) end end f(5e4)
local function f(n) if n == 0 then mark() else pcall(f, n - 1) end end f(4000)
local function f(n) if n == 0 then mark() else ('x'):gsub('x', function() f(n - 1) end) end end f(4000)
local t = cjson.decode('[' .. ('[1],'):rep(4e4) .. '1]') mark()
local n = 0; ('x'):rep(50):gsub('x', function() n = n + 1 if n == 50 then mark() end return ('y'):rep(1e5) end)
`

func liveBytes() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc + stats.StackInuse)
}

func TestTheClaimCoversWhatAScriptKeeps(t *testing.T) {
	for source := range strings.SplitSeq(strings.TrimSpace(hoards), "\n") {
		if recursesInGo := strings.HasSuffix(source, "f(4000)"); raceDetector && recursesInGo {
			continue
		}
		done := make(chan struct{})
		go func() { // with a stack of its own
			defer close(done)
			h, before := &testHost{limit: NoLimit}, liveBytes()
			var taken, claimed int64
			// After a count, the claim has no garbage that could hide a lack.
			counted := strings.Replace(source, "mark()", "collectgarbage() mark(('x'):rep(1e5))", 1)
			if _, err := h.run(t, counted, func() { taken, claimed = liveBytes()-before, h.claimed }); err != nil || claimed < taken*3/4 {
				t.Errorf("%s\ntook %d bytes and claimed %d, with the error %v", source, taken, claimed, err)
			}
			if _, err := (&testHost{limit: taken / 2}).run(t, source, func() {}); !errors.Is(err, errRefused) {
				t.Errorf("%s\nended with %v, given half of the %d bytes that it takes", source, err, taken)
			}
		}()
		<-done
	}
}

func TestTheClaimCoversTheCompilersWork(t *testing.T) {
	const n = 4000
	nested := strings.Repeat("return function() ", 100) + "return a, b, c, d, e, f, g, h" + strings.Repeat(" end", 100)
	for _, source := range []string{
		strings.Repeat("f()", n), strings.Repeat("a=a ", n), "return {" + strings.Repeat("function()end,", n) + "}",
		"return a" + strings.Repeat("+a", n), "return '" + strings.Repeat("x", 100*n) + "'",
		"local a, b, c, d, e, f, g, h " + strings.Repeat("do "+nested+" end ", 10),
	} {
		h := &testHost{limit: NoLimit}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _ = h.run(t, "if true then return end "+source, nil)
		runtime.ReadMemStats(&after)
		if taken := int64(after.TotalAlloc - before.TotalAlloc); h.most < taken*3/4 {
			t.Errorf("%.40s took %d bytes, garbage included, and claimed %d", source, taken, h.most)
		}
	}
}

func TestGarbageIsNoReasonToRefuse(t *testing.T) {
	h := &testHost{limit: 4 << 20}
	source := "local kept = ('x'):rep(3e6) for i = 1, 200 do local garbage = ('y'):rep(1e5) end return select(2, kept:sub(1, 1e5):gsub('.', string.lower))"
	if _, err := h.run(t, source, nil); err != nil {
		t.Error(err)
	}
}

func TestARunThatIsEndedLeavesItsTablesWhole(t *testing.T) {
	const keys = 1 << 13
	m := New()
	table := m.NewTable(0, keys)
	for i := range keys {
		m.Set(table, Int(-1-i), Int(i))
	}
	for polls := 1; len(table.nodes) == keys; polls++ {
		left := polls
		_ = m.Run(Limits{Memory: NoLimit, Poll: func(time.Duration) error {
			m.nextPoll, left = 0, left-1
			if left > 0 {
				return nil
			}
			return errRefused
		}}, func() {
			m.nextPoll = 0
			m.Set(table, Int(0), Int(0))
		})
		for i := range keys {
			if table.At(-1-i) != Int(i) {
				t.Fatalf("after an end at poll %d, the key %d is lost", polls, -1-i)
			}
		}
	}
}
