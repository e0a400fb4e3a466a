package oracle

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/script"
)

// TestRandomPrograms compares runs of random Lua.
func TestRandomPrograms(t *testing.T) {
	if !selected(*pluginsFlag, "script") {
		t.Skip("not among -plugins")
	}
	p, found := newBench(t, script.Plugin(script.Options{TimeLimit: 200 * time.Millisecond})).connect(), findings{}
	defer found.report(t)
	const programsPerRound = 25
	for seed := *seedFlag; seed < *seedFlag+*roundsFlag; seed++ {
		a := author{Rand: rand.New(rand.NewPCG(seed, 0))}
		for range programsPerRound {
			body := a.block(a.IntN(3))
			r := p.do("eval", prologue+body+epilogue, "0")
			if r.redis.Err() != nil {
				t.Fatalf("Redis refuses %s: %s", body, r.redis)
			}
			if !r.equal() {
				found.note("a program", fmt.Sprintf("%s\nredis: %s\n ours: %s\n(-seed %d -rounds 1)", body, r.redis, r.ours, seed))
			}
		}
		p.must([]string{"script", "flush"})
	}
}

// A program's variables are a, b and c, wherever they were last declared. What it
// passes to say is its result. Fuel ends its loops and recursion.
const (
	prologue = `local said, later, t, fuel = {}, {}, {}, 40
		local objects = {table = true, thread = true, ['function'] = true}
		local function say(...)
			local words = {select('#', ...)}
			for i = 1, words[1] do
				local v = select(i, ...)
				words[i+1] = objects[type(v)] and type(v) or tostring(v)
			end
			said[#said+1] = table.concat(words, ',')
			return ...
		end
		local function num(x) return type(x) == 'number' and x or 7 end
		local function more() fuel = fuel - 1 return fuel > 0 end
		local function count(_, i) i = num(i) + 1 if more() and i % 3 ~= 0 then return i, 'x' end end
		function t:method(...) return say(self == t, ...) end
		local u, meta = {1, nil, 3}, {}
		local o, p = setmetatable({}, meta), setmetatable({}, meta)
		for _, event in ipairs({'add', 'sub', 'mul', 'div', 'mod', 'pow', 'unm', 'concat', 'eq', 'lt', 'le', 'index', 'newindex', 'call'}) do
			meta['__' .. event] = function(...) say(event, ...) return (select(2, ...)) end
		end
		local function key(x) return (type(x) == 'string' or type(x) == 'boolean') and x or num(x) * fuel % 23 * (fuel % 5 == 0 and 1000 or 1) end
		local function dump(x) say(#x, table.maxn(x)) for k, v in pairs(x) do say(k, v) end end
		local function yield(...) if coroutine.running() then return coroutine.yield(...) end end
		local c, f = 3, say
		local function main(a, b, ...) `
	epilogue = ` say(a, b, c, t.x, t[1]) end
		say(pcall(main, 1, false, 'v', nil))
		dump(u)
		for i = 1, #later do say(pcall(later[i])) end
		return table.concat(said, ' ')`
)

// An author writes programs whose errors are caught, and are part of the result.
type author struct {
	*rand.Rand
	inLoop bool
}

// expand fills in one of the templates. In it V is a variable, E an expression, L
// a list of them, B a block, R the body of a loop, and F that of a function.
func (a author) expand(depth int, templates ...string) string {
	var out strings.Builder
	for _, letter := range templates[a.IntN(len(templates))] {
		inner := a
		switch letter {
		case 'V':
			out.WriteByte("abc"[a.IntN(3)])
		case 'E':
			out.WriteString(a.expression(a.IntN(max(depth, 0) + 2)))
		case 'F':
			inner.inLoop = false
			out.WriteString(inner.block(depth-1) + inner.expand(depth-1, " return L", " return E", ""))
		case 'L':
			out.WriteString(a.expand(depth, "E", "E, E", "E, E, E"))
		case 'R', 'B':
			inner.inLoop = a.inLoop || letter == 'R'
			out.WriteString(inner.block(depth - 1))
		case 'X':
			out.WriteString(a.expression(depth - 1))
		default:
			out.WriteRune(letter)
		}
	}
	return out.String()
}

func (a author) expression(depth int) string {
	if depth <= 0 {
		return a.expand(0, "V", "V", "V", "V", "nil", "true", "false", "1", "2", "'s'", "t.x", "t[1]", "...", "say()")
	}
	return a.expand(depth, "V", "X and X", "X or X", "(X and X)", "(X or X)", "not X", "(X)", "X == X", "X ~= X",
		"(num(X) < num(X))", "(num(X) + 1)", "(2 - num(X) * num(X) % 5)", "(num(X) .. 's')",
		"say(X)", "say(X, X)", "f(X)", "t:method(X)", "({X, X})[2]", "({x = X}).x", "select('#', X, X)",
		"(-num(X) >= 1)", "(num(X) % -2)", "#('s'):rep(num(X) % 3)", "say(unpack({X, y = X, X}, 1, 3))", "(function(V, ...) return X end)(X)",
		"#u", "u[key(X)]", "#{X, X, X}", "(o + (X))", "((X) .. o)", "(o < p)", "(o >= p)", "(o == p)", "o[X]", "o(X)", "(-o)", "((X) % o)", "yield(X)")
}

// fault returns a template of an expression that may raise an error.
func (a author) fault() string {
	faults := []string{
		"V.x.y", "V()", "V:m()", "t.x.y", "t.x()", "t[1].z", "V + V", "-V", "#V", "V .. V", "V < V", "t.x <= V", "V ^ t.x", "2 * t.y",
		"(V or V).x", "missing", "error(V)", "error('s', 2)", "assert(V, V)", "('s'):rep(V)", "math.floor(V)", "ipairs(V)", "select(V)",
		"table.concat({V, V})", "setmetatable(V, V)", "{[V] = 1}",
	}
	return faults[a.IntN(len(faults))]
}

func (a author) block(depth int) string {
	var statements []string
	for range 1 + a.IntN(3) {
		templates := []string{"V = E", "V = E", "V = L", "V, V = L", "local V = L", "local V, V = L", "local V",
			"t.x = E", "t[1] = L", "t.x, V = L", "t[num(E)] = E", "say(L)", "V = {L}", "({}).x = E",
			"u[key(E)] = E", "u[#u+1] = E", "u[#u] = nil", "table.insert(u, (E))", "say(table.remove(u))", "u = {L, [key(E)] = E, L}",
			"dump(u)", "o[key(E)] = E", "for i = 1, 6 do fuel = fuel - 1 u[key(i)] = E end",
			"say(pcall(function(...)\nreturn " + a.fault() + "\nend, L))",
			"later[#later+1] = function(...) V = E return V, V end"}
		if depth > 0 {
			templates = append(templates, "if E then B end", "if E then B else B end", "if E then B elseif E then B end", "do B end",
				"while more() and (E) do R end", "while (E) and more() do R end", "while true do if not more() then break end R end",
				"if E then return L end", "if E then return (E) end", "function t.g(V, ...) F end say(t.g(L))",
				"repeat R until not more() or E", "for V = 1, 2 do R end", "for V = 2, num(E) % 3, -1 do R end",
				"for V in count do R end", "for V, V in count, E do R end", "for V in count, E, E do R end", "for V, V in ipairs({L}) do R end",
				"say((function(V, ...) F end)(L))", "say(pcall(function(a, b, ...) F end, L))",
				"local f = function(V, ...) if more() then F end end say(f(L))",
				"local co = coroutine.create(function(V, ...) F end) repeat say(coroutine.resume(co, L)) until not more() or coroutine.status(co) == 'dead'",
				"say(pcall(coroutine.wrap(function(...) F end), L))", "for V = 1, 2 do later[#later+1] = function() V = num(V) + 1 return V end R end",
				"local function f(V, ...) if more() then F end end say(f(L))")
		}
		if a.inLoop {
			templates = append(templates, "if E then break end", "do break end")
		}
		statements = append(statements, a.expand(depth, templates...))
	}
	return strings.Join(statements, ";\n") + ";"
}
