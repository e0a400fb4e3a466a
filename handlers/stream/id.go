package stream

// This file parses IDs in the forms that commands take them in.

import (
	"bytes"
	"errors"
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func parseIDs(c *router.Context, words [][]byte) (ids []cache.StreamID, err error) {
	ids = router.Grow(c.Host(), ids, len(words))
	for _, word := range words {
		id, err := cache.ParseStreamID(word, 0)
		if err != nil {
			return ids, err
		}
		ids = router.Append(c.Host(), ids, id)
	}
	return ids, nil
}

// parseBound also takes "-" and "+", for the least and the greatest ID.
func parseBound(word []byte, seq uint64) (cache.StreamID, error) {
	switch string(word) {
	case "-":
		return cache.StreamID{}, nil
	case "+":
		return cache.MaxStreamID(), nil
	}
	return cache.ParseStreamID(word, seq)
}

// parseEnd reads one end of an interval, which "(" leaves out.
func parseEnd(word []byte, seq uint64, inward func(cache.StreamID) (cache.StreamID, bool), name string) (cache.StreamID, error) {
	text, open := bytes.CutPrefix(word, []byte("("))
	if !open {
		return parseBound(word, seq)
	}
	id, err := cache.ParseStreamID(text, seq)
	if err != nil {
		return id, err
	}
	if inner, ok := inward(id); ok {
		return inner, nil
	}
	return id, errors.New("invalid " + name + " ID for the interval")
}

func parseStart(word []byte) (cache.StreamID, error) {
	return parseEnd(word, 0, cache.StreamID.Next, "start")
}

func parseInterval(start, end []byte) (from, to cache.StreamID, err error) {
	if from, err = parseStart(start); err == nil {
		to, err = parseEnd(end, math.MaxUint64, cache.StreamID.Previous, "end")
	}
	return from, to, err
}
