package oracle

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// TestScripts gives fixed scripts random arguments. The random test of commands
// cannot write a program, and scripting is not among its plugins.
func TestScripts(t *testing.T) {
	if !selected(*pluginsFlag, "script") {
		t.Skip("not among -plugins")
	}
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	redis, ours := testenv.Dial(t, testenv.StartRedis(t).Addr), testenv.Dial(t, testenv.Serve(t, r).RedisAddr)
	compare := func(words ...string) {
		t.Helper()
		if want, got := redis.Do(words...).String(), ours.Do(words...).String(); got != want {
			t.Fatalf("> %s\nredis: %s\n ours: %s", line(words), want, got)
		}
	}

	for _, name := range strings.Fields("eval evalsha eval_ro evalsha_ro script|load script|exists script|flush script|kill") {
		got := factsOf(ours.Do("command", "info", name).Elems[0])
		for fact, want := range factsOf(redis.Do("command", "info", name).Elems[0]) {
			if got[fact] != want && (fact != "categories" || !strings.HasSuffix(name, "_ro")) { // ours are in @read too
				t.Errorf("%s: %s: ours %s, Redis's %s", name, fact, got[fact], want)
			}
		}
	}

	for _, n := range []int{49, 50, 51, 100} {
		for _, tail := range []string{"", "k = 1", "unpack({8, 9})", "unpack({8, 9}), k = 1", "k = 1, 7"} {
			compare("eval", "return {"+strings.Repeat("3, ", n)+tail+"}", "0")
		}
	}

	rng := rand.New(rand.NewPCG(1, 2))
	some := func(parts ...string) (s string) {
		for range rng.IntN(7) {
			s += parts[rng.IntN(len(parts))]
		}
		return s
	}
	for range 400 {
		subject := some("a", "b", "ab", "1", " ", "(", ")", "-", "]", "A", "\xe9")
		pattern := some("a", "b", ".", "%a", "%D", "%s", "%p", "[a-b]", "[^%d]", "*", "+", "-", "?", "^", "$", "(.)", "(a*)", "()", "%b()", "%f[%w]")
		position := fmt.Sprint(rng.IntN(13) - 6)
		compare("eval", `local s, p, i = unpack(ARGV)
			local all = {} for m in s:gmatch(p) do all[#all+1] = m end
			return {{s:find(p, i)}, {s:match(p, i)}, {s:gsub(p, '<%1>')}, all, s:sub(i), s:sub(2, i), {s:byte(i, -1)},
				cjson.encode({s}), cjson.decode(cjson.encode(s)), string.format('%q %5.2s', s, s)}`, "0", subject, pattern, position)

		x := math.Round(rng.NormFloat64()*1e4) * math.Pow(10, float64(rng.IntN(24)-10))
		compare("eval", `local x = tonumber(ARGV[1])
			return {x, tostring(x), x .. '', redis.call('echo', x), string.format('%g %.3f %12.4e %+d %.17g', x, x, x, x, x),
				cjson.encode(x), cmsgpack.pack(x), tostring(cmsgpack.unpack(cmsgpack.pack(x))), struct.pack('>fd', x, x),
				bit.tohex(math.fmod(x, 2^40)), tostring(math.floor(x / 7))}`, "0", fmt.Sprint(x))
	}
}
