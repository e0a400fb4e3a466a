package router

import (
	"errors"
	"fmt"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/request/routing"
)

// AddType lets the patterns that are registered on r from now on write
// :param<name>. A command whose word parse refuses is answered with parse's
// error, and its handler does not run. [Value] reads the result; so does
// [Context.Int] if T is int64, and [Context.Float] if it is float64.
//
// A type added inside a plugin is private to that plugin. Parse runs on any
// goroutine and more than once for a word, so it must depend on nothing else.
// It must not change the word, or keep it other than in its result.
func AddType[T any](r *Router, name string, parse func(word []byte) (T, error)) {
	r.mustBeOpen()
	if !routing.IsName(name) || name == routing.KeyType || name == routing.GroupParam || r.types.find(name) != nil {
		panic(fmt.Sprintf("router: cannot add the type <%s>: the name is malformed or taken", name))
	}
	r.types[0][name] = &routing.Type{Parse: parse, Check: func(word []byte) (err error) {
		// This runs on a reactor, where nothing else would catch a panic.
		defer func() {
			if v := recover(); v != nil {
				err = newFault(fmt.Sprintf("the parser of <%s> panicked", name), v)
			}
		}()
		_, err = parse(word)
		return err
	}}
}

// A typeScope holds the types in sight, those of the innermost plugin first.
type typeScope []map[string]*routing.Type

func builtinTypes() typeScope {
	return typeScope{{"int": builtin(ParseInt), "float": builtin(ParseFloat), "size": builtin(ParseSize)}}
}

func builtin[T any](parse func([]byte) (T, error)) *routing.Type {
	return &routing.Type{Parse: parse, Check: func(word []byte) error {
		_, err := parse(word)
		return err
	}}
}

func (s typeScope) find(name string) *routing.Type {
	if strings.Contains(name, "|") {
		return choiceType(strings.Split(name, "|"))
	}
	for _, types := range s {
		if t := types[name]; t != nil {
			return t
		}
	}
	return nil
}

func choiceType(choices []string) *routing.Type {
	t := builtin(func(word []byte) (string, error) {
		for _, choice := range choices {
			if routing.EqualFold(word, choice) {
				return choice, nil
			}
		}
		return "", ErrSyntax
	})
	t.Choices = choices
	return t
}

var (
	errNotFloat = errors.New("value is not a valid float")
	errNotSize  = errors.New("value is not a size such as 1048576, 64mb or 1GiB")
)

// ParseInt converts a word as <int> does: a 64-bit integer, with no plus sign,
// leading zero or space. Its error is [cache.ErrNotInteger].
func ParseInt(word []byte) (int64, error) {
	if n, ok := num.ParseInt(word); ok {
		return n, nil
	}
	return 0, cache.ErrNotInteger
}

// ParseFloat converts a word as <float> does. It takes "inf" and refuses "nan".
func ParseFloat(word []byte) (float64, error) {
	if x, ok := num.ParseFloat(word); ok {
		return x, nil
	}
	return 0, errNotFloat
}

// ParseSize converts a word as <size> does: a number of bytes with an optional
// unit, in any letter case. As in Redis, k, m and g are powers of 1000, and kb,
// mb and gb are powers of 1024. So are KiB, MiB and GiB.
func ParseSize(word []byte) (int64, error) {
	if n, ok := num.ParseSize(word); ok {
		return n, nil
	}
	return 0, errNotSize
}
