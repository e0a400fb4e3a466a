package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// Each of these scripts does n steps, and returns n if its result is right.
var luaScripts = []struct {
	name   string
	steps  int
	source string
}{
	{"arithmetic", 1_000_000, `local s = 0 for i = 1, n do s = s + i % 7 * 2 - i % 7 end return s > n and n`},
	{"calls", 500_000, `local function add(a, b) return a + b end local s = 0 for i = 1, n do s = add(s, 1) end return s`},
	{"closures", 200_000, `local s = 0 for i = 1, n do local f = function() return i end s = s + f() - i + 1 end return s`},
	{"array, fill and empty", 100_000, `local t, s = {}, 0 for i = 1, n do t[#t+1] = i end while #t > 0 do t[#t] = nil s = s + 1 end return s`},
	{"table.insert and sort", 20_000, `local t = {} for i = 1, n do table.insert(t, i * 7919 % 10007) end table.sort(t) return t[1] <= t[n] and #t`},
	{"sparse keys", 50_000, `local t, s = {}, 0 for i = 1, n do t[i * 1009] = 1 end for _, v in pairs(t) do s = s + v end return s`},
	{"records", 200_000, `local s = 0 for i = 1, n do local r = {a = i, b = 1} r.a = r.b s = s + r.a end return s`},
	{"string keys", 20_000, `local t, s = {}, 0 for i = 1, n do t['key:' .. i] = 1 end for i = 1, n do s = s + t['key:' .. i] end return s`},
	{"string library", 20_000, `local s = 0 for i = 1, n do local k = string.format('job:%d:%s', i, 'wait')
		s = s + tonumber(k:match(':(%d+):')) / i * k:find('j', 1, true) * #k:upper():sub(1, 1) end return s`},
	{"cjson", 5_000, `local s = 0 for i = 1, n do
		s = s + cjson.decode(cjson.encode({id = i, name = 'send mail', tags = {'a', 'b'}, opts = {attempts = 1}})).opts.attempts end return s`},
	{"redis.call", 20_000, `redis.call('del', 'n') for i = 1, n do redis.call('incr', 'n') end return tonumber(redis.call('get', 'n'))`},
}

// longLua has a script for each kind of library call and of compiling that takes time in
// proportion to its input. In each, s has 16 bytes for each member and t has as many numbers as members.
func longLua(n int) (all []longCommand) {
	const text, numbers = "local s = string.rep('some text, 1234 ', n) ", "local t = {} for i = 1, n do t[i] = i * 7919 % 2000003 end "
	for _, script := range []struct{ name, source string }{
		{"string.rep, .., sub and ==", text + "local r = (s .. 'x'):sub(1, -2) assert(r == s)"},
		{"upper, reverse and format", text + "s:upper() s:reverse() string.format('%q', s)"},
		{"find and gsub", text + "s:find('none', 1, true) s:find('%d%a') s:gsub('text', 'word')"},
		{"sha1hex, tonumber and a long key", text + "redis.sha1hex(s) tonumber(s) local t = {[s] = 1} assert(t[s])"},
		{"table.insert, remove and concat", numbers + "for i = 1, 10 do table.insert(t, 1, 0) table.remove(t, 1) end table.concat(t, ',')"},
		{"table.sort", numbers + "table.sort(t)"},
		{"a growing hash table", "local t = {} for i = 1, n / 2 do t['key:' .. i] = i end"},
		{"small tables and collectgarbage", "local t = {} for i = 1, n / 4 do t[i] = {i} end collectgarbage()"},
		{"cjson", numbers + "cjson.decode(cjson.encode(t))"},
		{"cmsgpack and struct", numbers + text + "cmsgpack.unpack(cmsgpack.pack(t)) struct.unpack('s', struct.pack('s', s))"},
		{"loadstring", "loadstring('local a ' .. string.rep('a = a ', n / 10))"},
		{"a large reply and word", "redis.call('ECHO', redis.call('GET', 'string'))"},
	} {
		source := fmt.Sprint("local n = ", n, " ", script.source, " return 1")
		all = append(all, longCommand{name: "Lua: " + script.name, commands: one("EVAL", source, "0"), want: ":1"})
	}
	source := "local a " + strings.Repeat("a = a ", n/10)
	library := "#!lua name=long\nredis.register_function('long', function() " + source + "end)"
	flushThen := func(kind, code string) func() []byte {
		return func() []byte { return load.Encode(load.Encode(nil, kind, "FLUSH"), kind, "LOAD", code) }
	}
	return append(all,
		longCommand{name: "Lua: SCRIPT LOAD", commands: flushThen("SCRIPT", source), want: "+OK\r\n$40"},
		longCommand{name: "Lua: FUNCTION LOAD", commands: flushThen("FUNCTION", library), want: "+OK\r\n$4"})
}

// scripts measures the Lua machine. Each script runs at two sizes, so a step that is not
// constant time shows as a lower rate in the second row.
func scripts(s settings) (all []experiment) {
	for _, script := range luaScripts {
		rows := []report.Row{newRow(script.name, perSecond), newRow(script.name+", 10 times the steps", perSecond)}
		all = append(all, experiment{rows, besideRedis(), func(_ context.Context, srv *peer.Server) (samples []report.Sample, err error) {
			for _, steps := range []int{script.steps, 10 * script.steps} {
				n := s.count(steps)
				start, done := time.Now(), 0
				for done == 0 || time.Since(start) < time.Duration(s.size*float64(200*time.Millisecond)) {
					if err := srv.Expect(strconv.Itoa(n), "EVAL", fmt.Sprint("local n = ", n, " ", script.source), "0"); err != nil {
						return nil, err
					}
					done += n
				}
				samples = append(samples, report.Sample{Value: float64(done) / time.Since(start).Seconds()})
			}
			return samples, nil
		}})
	}
	return all
}
