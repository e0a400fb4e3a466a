package script

import (
	"errors"
	"math/big"

	lua "github.com/yuin/gopher-lua"

	"github.com/respmux/respmux/handlers/script/internal/sandbox"
	"github.com/respmux/respmux/router"
)

const (
	maxReplyDepth = 1000    // which ends a cycle
	maxBigDigits  = 1 << 14 // parsing more would be slow
)

// toLua converts a command's reply for the script.
func (p *plugin) toLua(l *lua.LState, r router.Reply) lua.LValue {
	p.machine.Spend(1)
	p.machine.Holds(len(r.Text))
	switch r.Kind {
	case router.KindNull, router.KindNullArray:
		if p.run.protocol == 3 {
			return lua.LNil
		}
		return lua.LFalse
	case router.KindInt:
		return lua.LNumber(r.Int)
	case router.KindBulk:
		return lua.LString(r.Text)
	case router.KindBool:
		return lua.LBool(r.Int != 0)
	case router.KindStatus:
		return sandbox.Record("ok", lua.LString(r.Text))
	case router.KindError:
		return sandbox.Record("err", lua.LString(r.Text))
	case router.KindFloat:
		return sandbox.Record("double", lua.LNumber(r.Float))
	case router.KindBigInt:
		return sandbox.Record("big_number", lua.LString(r.Text))
	case router.KindVerbatim:
		t := sandbox.Record("string", lua.LString(r.Text))
		t.RawSetString("format", lua.LString("txt"))
		return sandbox.Record("verbatim_string", t)
	case router.KindMap:
		t := sandbox.NewTable(0, len(r.Elems)/2)
		for i := 0; i < len(r.Elems); i += 2 {
			p.machine.Store(l, t, p.toLua(l, r.Elems[i]), p.toLua(l, r.Elems[i+1]))
		}
		return sandbox.Record("map", t)
	case router.KindSet:
		t := sandbox.NewTable(0, len(r.Elems))
		for _, e := range r.Elems {
			p.machine.Store(l, t, p.toLua(l, e), lua.LTrue)
		}
		return sandbox.Record("set", t)
	}
	t := sandbox.NewTable(len(r.Elems), 0)
	for i, e := range r.Elems {
		t.RawSetInt(i+1, p.toLua(l, e))
	}
	return t
}

// field returns a field of v, if v is a table and the field is a T.
func field[T lua.LValue](v lua.LValue, name string) (value T, ok bool) {
	if t, isTable := v.(*lua.LTable); isTable {
		value, ok = t.RawGetString(name).(T)
	}
	return value, ok
}

// errorText returns the text of a table that stands for an error reply.
func errorText(v lua.LValue) (string, bool) {
	text, ok := field[lua.LString](v, "err")
	return string(text), ok
}

// write converts a script's result for the client.
func (p *plugin) write(w *router.Writer, v lua.LValue, depth int) {
	p.machine.Spend(1)
	if w.Full() {
		return
	}
	switch v := v.(type) {
	case lua.LString:
		w.String(string(v))
	case lua.LNumber:
		w.Int(sandbox.Truncate(float64(v)))
	case lua.LBool:
		switch {
		case p.run.protocol == 3:
			w.Bool(bool(v))
		case v == lua.LTrue:
			w.Int(1)
		default:
			w.Null()
		}
	case *lua.LTable:
		if depth == maxReplyDepth {
			p.machine.Halt(errors.New("reached lua stack limit"))
		}
		if !writeScalar(w, v) {
			p.writeAggregate(w, v, depth+1)
		}
	default:
		w.Null()
	}
}

// writeScalar writes a table such as {ok="text"}, and reports whether t is one.
func writeScalar(w *router.Writer, t *lua.LTable) bool {
	verbatim := t.RawGetString("verbatim_string")
	format, hasFormat := field[lua.LString](verbatim, "format")
	if text, ok := errorText(t); ok {
		w.Value(router.Reply{Kind: router.KindError, Text: text})
	} else if text, ok := field[lua.LString](t, "ok"); ok {
		w.Status(string(text))
	} else if x, ok := field[lua.LNumber](t, "double"); ok {
		w.Float(float64(x))
	} else if digits, ok := field[lua.LString](t, "big_number"); ok {
		writeBig(w, string(digits))
	} else if text, ok := field[lua.LString](verbatim, "string"); ok && hasFormat {
		w.Verbatim(string(format), string(text))
	} else {
		return false
	}
	return true
}

func writeBig(w *router.Writer, digits string) {
	if len(digits) <= maxBigDigits {
		if n, ok := new(big.Int).SetString(digits, 10); ok {
			w.BigInt(n)
			return
		}
	}
	w.Error(errors.New("big_number is not an integer, or is too long"))
}

func (p *plugin) writeAggregate(w *router.Writer, t *lua.LTable, depth int) {
	if pairs, ok := field[*lua.LTable](t, "map"); ok {
		keys := keysOf(pairs)
		w.Map(len(keys))
		for _, key := range keys {
			p.write(w, key, depth)
			p.write(w, pairs.RawGet(key), depth)
		}
		return
	}
	if members, ok := field[*lua.LTable](t, "set"); ok {
		keys := keysOf(members)
		w.Set(len(keys))
		for _, key := range keys {
			p.write(w, key, depth)
		}
		return
	}
	n := 0
	for t.RawGetInt(n+1) != lua.LNil {
		n++
	}
	p.machine.Spend(n)
	w.Array(n)
	for i := range n {
		p.write(w, t.RawGetInt(i+1), depth)
	}
}

func keysOf(t *lua.LTable) (keys []lua.LValue) {
	for key, _ := t.Next(lua.LNil); key != lua.LNil; key, _ = t.Next(key) {
		keys = append(keys, key)
	}
	return keys
}
