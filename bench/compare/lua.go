package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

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
