package script

// This file converts a command's reply for the script. It reads the encoded reply, so that all
// that is allocated is the machine's, and is charged beforehand.

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/respmux/respmux/handlers/script/internal/lua"
)

func (p *plugin) toLua(reply []byte) lua.Value {
	r := replyReader{m: p.run.machine, rest: reply, null: lua.Bool(false)}
	if p.run.protocol == 3 {
		r.null = lua.Value{}
	}
	return r.value()
}

// A replyReader reads what a [router.Writer] has written, and so need not check it.
type replyReader struct {
	m    *lua.Machine
	rest []byte
	null lua.Value
}

func (r *replyReader) value() lua.Value {
	m, end := r.m, bytes.IndexByte(r.rest, '\r')
	kind, text := r.rest[0], r.rest[1:end]
	r.rest = r.rest[end+2:]
	m.Spend(16)
	switch kind {
	case '+':
		return m.Record("ok", m.CopyString(text))
	case '-':
		return m.Record("err", m.CopyString(text))
	case '(':
		return m.Record("big_number", m.CopyString(text))
	case ',':
		x, _ := strconv.ParseFloat(strings.Replace(string(text), "-nan", "nan", 1), 64)
		return m.Record("double", lua.Number(x))
	case '#':
		return lua.Bool(text[0] == 't')
	case '_':
		return r.null
	}
	n := integerOf(text)
	switch {
	case kind == ':':
		return lua.Number(float64(n))
	case n < 0:
		return r.null
	case kind == '$':
		return m.CopyString(r.blob(n))
	case kind == '=':
		t := m.NewTable(0, 0)
		m.Set(t, lua.String("string"), m.CopyString(r.blob(n)[len("txt:"):]))
		m.Set(t, lua.String("format"), lua.String("txt"))
		return m.Record("verbatim_string", t.Value())
	}
	return r.aggregate(kind, int(n))
}

func integerOf(text []byte) (n int64) {
	digits, negative := bytes.CutPrefix(text, []byte("-"))
	for _, digit := range digits {
		n = 10*n + int64(digit-'0')
	}
	if negative {
		return -n
	}
	return n
}

func (r *replyReader) blob(n int64) (b []byte) {
	b, r.rest = r.rest[:n], r.rest[n+2:]
	return b
}

func (r *replyReader) aggregate(kind byte, n int) lua.Value {
	m := r.m
	switch kind {
	case '|': // attributes, which a script does not see
		r.aggregate('*', 2*n)
		return r.value()
	case '%':
		t := m.NewTable(0, 0)
		for range n {
			m.Set(t, r.value(), r.value())
		}
		return m.Record("map", t.Value())
	case '~':
		t := m.NewTable(0, 0)
		for range n {
			m.Set(t, r.value(), lua.Bool(true))
		}
		return m.Record("set", t.Value())
	}
	t := m.NewTable(n, 0)
	for i := range n {
		m.SetAt(t, i+1, r.value())
	}
	return t.Value()
}
