package script

import (
	"errors"
	"math/big"

	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

const (
	maxReplyDepth = 1000    // which ends a cycle
	maxBigDigits  = 1 << 14 // parsing more would be slow
)

// stringList returns words as a table.
func stringList(m *lua.Machine, words [][]byte) lua.Value {
	t := m.NewTable(len(words), 0)
	for i, word := range words {
		m.SetAt(t, i+1, m.CopyString(word))
	}
	return t.Value()
}

// field returns a field of v, or nil if v is no table.
func field(v lua.Value, name string) lua.Value {
	if t := v.AsTable(); t != nil {
		return t.Field(name)
	}
	return lua.Value{}
}

// errorText returns the text of a table that stands for an error reply.
func errorText(v lua.Value) (string, bool) { return field(v, "err").AsString() }

// write converts a script's result for the client.
func (p *plugin) write(w *router.Writer, v lua.Value, depth int) {
	p.run.machine.Spend(10)
	if w.Full() {
		return
	}
	switch v.Kind() {
	case lua.KindString:
		s, _ := v.AsString()
		w.String(s)
	case lua.KindNumber:
		x, _ := v.AsNumber()
		w.Int(lua.Truncate(x))
	case lua.KindBool:
		switch {
		case p.run.protocol == 3:
			w.Bool(v.Truthy())
		case v.Truthy():
			w.Int(1)
		default:
			w.Null()
		}
	case lua.KindTable:
		if depth == maxReplyDepth {
			p.run.machine.Halt(errors.New("reached lua stack limit"))
		}
		if !writeScalar(w, v.AsTable()) {
			p.writeAggregate(w, v.AsTable(), depth+1)
		}
	default:
		w.Null()
	}
}

// writeScalar writes a table such as {ok="text"}, and reports whether t is one.
func writeScalar(w *router.Writer, t *lua.Table) bool {
	if text, ok := t.Field("err").AsString(); ok {
		w.Value(router.Reply{Kind: router.KindError, Text: text})
		return true
	}
	if text, ok := t.Field("ok").AsString(); ok {
		w.Status(text)
		return true
	}
	if x, ok := t.Field("double").AsNumber(); ok {
		w.Float(x)
		return true
	}
	if digits, ok := t.Field("big_number").AsString(); ok {
		writeBig(w, digits)
		return true
	}
	verbatim := t.Field("verbatim_string")
	format, hasFormat := field(verbatim, "format").AsString()
	text, hasText := field(verbatim, "string").AsString()
	if hasFormat && hasText {
		w.Verbatim(format, text)
	}
	return hasFormat && hasText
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

func (p *plugin) writeAggregate(w *router.Writer, t *lua.Table, depth int) {
	m := p.run.machine
	if pairs := t.Field("map").AsTable(); pairs != nil {
		w.Map(countKeys(m, pairs))
		for key, v := range m.All(pairs) {
			p.write(w, key, depth)
			p.write(w, v, depth)
		}
		return
	}
	if members := t.Field("set").AsTable(); members != nil {
		w.Set(countKeys(m, members))
		for key := range m.All(members) {
			p.write(w, key, depth)
		}
		return
	}
	n := 0
	for !t.At(n + 1).IsNil() {
		m.Spend(2)
		n++
	}
	w.Array(n)
	for i := range n {
		p.write(w, t.At(i+1), depth)
	}
}

func countKeys(m *lua.Machine, t *lua.Table) (n int) {
	for range m.All(t) {
		n++
	}
	return n
}
