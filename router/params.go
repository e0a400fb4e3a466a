package router

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/request/routing"
)

// Words returns the whole command as it was sent. Like every slice that comes
// from a parameter, it is valid until the command has finished, which for a
// suspended command includes the wait, and it must not be changed.
func (c *Context) Words() [][]byte { return c.req.Words }

// Extra returns [Context.Words] without the first few, as many as the pattern
// requires. It is empty for a command's plain form. If optional clauses end the
// pattern, it is their words, as sent.
func (c *Context) Extra() [][]byte { return c.req.Words[min(c.form.MinWords, len(c.req.Words)):] }

// Has reports whether the command gave the named parameter, or the named
// literal of an optional clause, such as "nx".
//
// Has and the methods that read parameters panic if the pattern has no such
// name, since that is a mistake in the handler.
func (c *Context) Has(name string) bool {
	f, known := c.form, name == routing.GroupParam && c.form.route.grouped
	for mark := 1; mark < len(f.Slots); mark++ {
		if f.Slots[mark].Name == name {
			known = true
			if bytes.IndexByte(c.req.Marks, byte(mark)) >= 0 {
				return true
			}
		}
	}
	if !known {
		panic(f.noSuchName(name))
	}
	return name == routing.GroupParam
}

// Bytes returns the word of a parameter, or nil if it is optional and absent.
// Of an option that was repeated it returns the last. See [Context.Words] for
// how long the result is valid.
func (c *Context) Bytes(name string) []byte {
	if name == routing.GroupParam && c.form.route.grouped {
		return []byte(c.Group().Name())
	}
	s, word := c.param(name)
	if word != nil && s.Type != nil && s.Type.Choices != nil {
		return []byte(convert[string](s, word))
	}
	return word
}

// String returns a copy of the word of a parameter, or "" if it is absent. A
// choice such as :side<left|right> is spelled as in the pattern.
func (c *Context) String(name string) string {
	if name != routing.GroupParam {
		if s, word := c.param(name); word != nil && s.Type != nil && s.Type.Choices != nil {
			return convert[string](s, word)
		}
	}
	return string(c.Bytes(name))
}

// Int returns the value of an <int> or <size> parameter, or 0 if it is absent.
func (c *Context) Int(name string) int64 { return valueOr[int64](c, name, 0) }

// IntOr is like Int, but returns fallback if the parameter is absent.
func (c *Context) IntOr(name string, fallback int64) int64 { return valueOr(c, name, fallback) }

// Float returns the value of a <float> parameter, or 0 if it is absent.
func (c *Context) Float(name string) float64 { return valueOr[float64](c, name, 0) }

// FloatOr is like Float, but returns fallback if the parameter is absent.
func (c *Context) FloatOr(name string, fallback float64) float64 { return valueOr(c, name, fallback) }

// List returns, in order, all the words of a catch-all, of one member of a
// tuple, or of an option that was repeated. See [Context.Words] for how long
// the result is valid.
func (c *Context) List(name string) [][]byte {
	mark := c.form.mark(name)
	if c.form.Slots[mark].Kind == routing.Rest {
		return restOf(c.req, mark)
	}
	start := len(c.lists)
	for i, m := range c.req.Marks {
		if m == mark {
			c.lists = pace.Append(c.meter(), c.lists, c.req.Words[i])
		}
	}
	return slices.Clip(c.lists[start:])
}

// meter returns the meter for work on the command's words. Only the running command may
// be parked by that.
func (c *Context) meter() *pace.Meter {
	if c == c.host.current {
		return c.host.meter
	}
	return new(pace.Meter)
}

// From returns the words from a parameter to the end of the command, for a
// grammar that no pattern can state. See [Context.Words] for how long the result
// is valid.
func (c *Context) From(name string) [][]byte { return restOf(c.req, c.form.mark(name)) }

// Keys returns the words that name keys. See [Context.Words] for how long the
// result is valid.
func (c *Context) Keys() [][]byte {
	start := len(c.lists)
	c.lists = c.form.appendKeys(c.meter(), c.lists, c.req)
	return slices.Clip(c.lists[start:])
}

// Value returns the value of a parameter whose type yields a T (see [AddType]),
// or the zero T if it is absent.
func Value[T any](c *Context, name string) (value T) { return valueOr(c, name, value) }

// Values is like [Context.List], but converts each word as [Value] does.
func Values[T any](c *Context, name string) []T {
	s, words := &c.form.Slots[c.form.mark(name)], c.List(name)
	values := make([]T, len(words))
	for i, word := range words {
		values[i] = convert[T](s, word)
	}
	return values
}

func valueOr[T any](c *Context, name string, fallback T) T {
	if s, word := c.param(name); word != nil {
		return convert[T](s, word)
	}
	return fallback
}

func convert[T any](s *routing.Slot, word []byte) (value T) {
	if s.Type != nil {
		if parse, ok := s.Type.Parse.(func([]byte) (T, error)); ok {
			value, err := parse(word)
			if err != nil {
				panic(refusal{err}) // only a guard can get here: the rest see checked words
			}
			return value
		}
	}
	panic(fmt.Sprintf("router: the type of parameter %q does not yield %T", s.Name, value))
}

// param returns a parameter's slot and its word, which is nil only if absent.
func (c *Context) param(name string) (*routing.Slot, []byte) {
	mark := c.form.mark(name)
	s := &c.form.Slots[mark]
	at := s.At
	if at < 0 {
		at = bytes.LastIndexByte(c.req.Marks, mark)
	}
	if uint(at) >= uint(len(c.req.Words)) {
		return s, nil
	}
	if word := c.req.Words[at]; word != nil {
		return s, word
	}
	return s, []byte{}
}

// mark returns the slot number of a parameter.
func (f *form) mark(name string) byte {
	for i := range f.Slots {
		if s := &f.Slots[i]; s.Kind != routing.Literal && s.Name == name {
			return byte(i)
		}
	}
	panic(f.noSuchName(name))
}

func (f *form) noSuchName(name string) string {
	return fmt.Sprintf("router: the pattern %q has no parameter %q", f.route.pattern, name)
}

func restOf(req *request, mark byte) [][]byte {
	if i := bytes.IndexByte(req.Marks, mark); i >= 0 {
		return slices.Clip(req.Words[i:])
	}
	return nil
}

func (f *form) appendKeys(meter *pace.Meter, keys [][]byte, req *request) [][]byte {
	if f.HasOneKey && req.Err == nil && f.route.findKeys == nil && len(keys) == 0 {
		return append(keys, req.Words[f.KeyAt])
	}
	var rest [][]byte // whose keys the route's own function finds
	if f.route.findKeys != nil {
		rest = restOf(req, f.mark(f.route.keysFrom))
	}
	for i, mark := range req.Marks[:len(req.Marks)-len(rest)] {
		if f.Slots[mark].Key {
			keys = pace.Append(meter, keys, req.Words[i])
		}
	}
	if rest != nil {
		for _, key := range f.route.findKeys(rest) {
			keys = pace.Append(meter, keys, key)
		}
	}
	return keys
}
