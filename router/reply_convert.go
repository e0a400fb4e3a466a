package router

import (
	"errors"
	"fmt"
)

// ErrNull is the error for converting a reply that says there is no value.
var ErrNull = errors.New("the reply is null")

// AsString returns a string, a status or a number as text. Like each conversion, it returns
// [ErrNull] for a null reply, and an [Error] for an error reply.
func (r Reply) AsString() (string, error) {
	switch r.Kind {
	case KindStatus, KindBulk, KindVerbatim, KindFloat, KindBigInt:
		return r.Text, nil
	case KindInt:
		return r.String(), nil
	}
	return "", r.notA("string")
}

// AsInt returns an integer, a boolean as 1 or 0, or the integer that a string spells, as that
// of a counter does.
func (r Reply) AsInt() (int64, error) {
	if r.Kind == KindInt || r.Kind == KindBool {
		return r.Int, nil
	}
	text, err := r.AsString()
	if err != nil {
		return 0, r.notA("number")
	}
	return ParseInt([]byte(text))
}

// AsFloat returns a number, or the number that a string spells.
func (r Reply) AsFloat() (float64, error) {
	if r.Kind == KindFloat {
		return r.Float, nil
	}
	text, err := r.AsString()
	if err != nil {
		return 0, r.notA("number")
	}
	return ParseFloat([]byte(text))
}

// AsStrings returns the elements of an array or a set as text. One that is null is [ErrNull].
func (r Reply) AsStrings() ([]string, error) {
	if r.Kind != KindArray && r.Kind != KindSet && r.Kind != KindMap {
		return nil, r.notA("list")
	}
	texts := make([]string, len(r.Elems))
	for i, elem := range r.Elems {
		var err error
		if texts[i], err = elem.AsString(); err != nil {
			return nil, fmt.Errorf("element %d: %w", i, err)
		}
	}
	return texts, nil
}

// AsMap returns a map, or an array of keys and values by turns, as text.
func (r Reply) AsMap() (map[string]string, error) {
	texts, err := r.AsStrings()
	if err != nil {
		return nil, err
	}
	if len(texts)%2 != 0 {
		return nil, r.notA("map")
	}
	pairs := make(map[string]string, len(texts)/2)
	for i := 0; i < len(texts); i += 2 {
		pairs[texts[i]] = texts[i+1]
	}
	return pairs, nil
}

func (r Reply) notA(what string) error {
	switch {
	case r.IsNull():
		return ErrNull
	case r.Kind == KindError:
		return r.Err()
	}
	return fmt.Errorf("the reply %.64s is not a %s", r, what)
}
