package lua_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/script/internal/lua"
)

var sources = []string{
	"local t = { 1 , nil , x = 2 , [ 3.5 ] = 'a' , ... } for k , v in pairs ( t ) do t [ k ] = nil end return # t",
	"local function f ( a , ... ) if a > 0 and not ( a == 2 ) then return f ( a - 1 , a , ... ) elseif a then return ... end end return f ( 5 )",
	"local s = '' for i = 10 , 1 , - 2 do local g = function ( ) i = i % 3 return i end s = s .. g ( ) .. [[x]] end return s : upper ( )",
	"local co = coroutine . wrap ( function ( a ) repeat local b = coroutine . yield ( a ^ 2 ) until b end ) return co ( 1 ) , co ( ) , pcall ( co , 1 )",
	"local o = setmetatable ( { } , { __index = function ( _ , k ) return k end , __call = next } ) while o . x do o . x , o [ 1 ] = false , 1 break end return o ( )",
	"return cjson . encode ( cmsgpack . unpack ( cmsgpack . pack ( { a = { 0x10 , 1e3 } } ) ) ) , string . gsub ( 'ab' , '(%w)' , { a = 1 } )",
}

// compileAndRun fails by panicking. It reports whether the source compiled.
func compileAndRun(t *testing.T, m *lua.Machine, source string) bool {
	var program *lua.Program
	var err error
	patient := lua.Limits{Memory: 1 << 30, Poll: func(time.Duration) error { return nil }}
	if halted := m.Run(patient, func() { program, err = m.Compile("@test", source) }); halted != nil {
		t.Fatalf("%q: %v", source, halted)
	}
	if err != nil {
		if !strings.HasPrefix(err.Error(), "test:") {
			t.Errorf("%q: the error %q does not name its source", source, err)
		}
		return false
	}
	limits := lua.Limits{Memory: 1 << 20, Poll: func(time.Duration) error { return errors.New("too slow") }}
	_ = m.Run(limits, func() { m.Call(m.Load(program, m.Globals()), lua.Int(1)) }) // any error will do
	return true
}

func FuzzCompileAndRun(f *testing.F) {
	for _, source := range sources {
		f.Add(source)
	}
	m := lua.New()
	f.Fuzz(func(t *testing.T, source string) { compileAndRun(t, m, source) })
}

func TestProgramsWithChangedWords(t *testing.T) {
	m, random, compiled := lua.New(), rand.New(rand.NewPCG(1, 2)), 0
	vocabulary := strings.Fields(strings.Join(sources, " "))
	for range 20_000 {
		words := strings.Fields(sources[random.IntN(len(sources))])
		for range 1 + random.IntN(2) {
			words[random.IntN(len(words))] = vocabulary[random.IntN(len(vocabulary))]
		}
		if compileAndRun(t, m, strings.Join(words, " ")) {
			compiled++
		}
	}
	if compiled < 1000 {
		t.Errorf("only %d programs compiled", compiled)
	}
}
