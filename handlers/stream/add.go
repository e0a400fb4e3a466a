package stream

// This file has XADD and XTRIM, which share their options.

import (
	"bytes"
	"errors"
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// defaultLimit is the most entries that an approximate trim removes, unless it is told.
const defaultLimit = 10_000

type addOptions struct {
	trim            cache.StreamTrim
	trims, hasLimit bool
	onlyIfPresent   bool
}

// parse reads options, and returns the words from the first that is none.
func (o *addOptions) parse(words [][]byte, adding bool) (rest [][]byte, err error) {
	for err == nil && len(words) > 0 {
		switch word := words[0]; {
		case len(words) > 1 && (is(word, "maxlen") || is(word, "minid")):
			words, err = o.parseThreshold(word, words[1:])
		case len(words) > 1 && is(word, "limit"):
			o.trim.Limit, err = parseAmount(words[1], "LIMIT")
			o.hasLimit, words = true, words[2:]
		case adding && is(word, "nomkstream"):
			o.onlyIfPresent, words = true, words[1:]
		default:
			return words, nil
		}
	}
	return words, err
}

func (o *addOptions) parseThreshold(strategy []byte, words [][]byte) (rest [][]byte, err error) {
	if o.trims {
		return nil, errors.New("syntax error, MAXLEN and MINID options at the same time are not compatible")
	}
	o.trims = true
	if operator := string(words[0]); len(words) > 1 && (operator == "~" || operator == "=") {
		o.trim.Approximate, words = operator == "~", words[1:]
	}
	if is(strategy, "maxlen") {
		o.trim.MaxLen, err = parseAmount(words[0], "MAXLEN")
		return words[1:], err
	}
	o.trim.MinID, err = cache.ParseStreamID(words[0], 0)
	if o.trim.MinID == (cache.StreamID{}) {
		o.trim.MaxLen = math.MaxInt // no entry is below that
	}
	return words[1:], err
}

func parseAmount(word []byte, name string) (int, error) {
	n, err := router.ParseInt(word)
	if err == nil && n < 0 {
		err = errors.New("The " + name + " argument must be >= 0.")
	}
	return int(n), err
}

func (o *addOptions) check(c *router.Context) error {
	switch {
	case c.Host().Groups().Pool().Mode() == cache.Replay:
		// A Redis primary makes a trim exact, and leaves its LIMIT in.
	case o.trim.Limit != 0 && !o.trims:
		return errors.New("syntax error, LIMIT cannot be used without specifying a trimming strategy")
	case o.hasLimit && !o.trim.Approximate:
		return errors.New("syntax error, LIMIT cannot be used without the special ~ option")
	case !o.hasLimit:
		o.trim.Limit = defaultLimit
	}
	return nil
}

func xtrim(c *router.Context) error {
	var o addOptions
	switch rest, err := o.parse(c.From("strategy"), false); {
	case err != nil:
		return err
	case len(rest) > 0:
		return router.ErrSyntax
	case !o.trims && o.trim.Limit == 0:
		return errors.New("syntax error, XTRIM must be called with a trimming strategy")
	}
	if err := o.check(c); err != nil {
		return err
	}
	s, err := c.Cache().Stream(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(s.Trim(o.trim)))
}

// A newID is what XADD is told of an ID: nothing, its milliseconds, or all.
type newID struct {
	cache.StreamID
	hasMs, hasSeq bool
}

func parseNewID(word []byte) (id newID, err error) {
	if string(word) == "*" {
		return id, nil
	}
	ms, partial := bytes.CutSuffix(word, []byte("-*"))
	if partial && bytes.ContainsRune(ms, '-') {
		return id, cache.ErrStreamID
	}
	id.hasMs, id.hasSeq = true, !partial
	id.StreamID, err = cache.ParseStreamID(ms, 0)
	return id, err
}

func (id newID) add(s *cache.Stream, pairs [][]byte) (cache.StreamID, error) {
	if !id.hasMs {
		return s.Add(pairs...)
	}
	if !id.hasSeq {
		if last := s.Info().LastID; last.Ms >= id.Ms {
			id.Seq = max(last.Seq+1, 1) // which is refused unless it is after the last
		}
	}
	return id.StreamID, s.AddWithID(id.StreamID, pairs...)
}

func xadd(c *router.Context) error {
	var o addOptions
	var wanted newID
	rest, err := o.parse(c.From("option-or-id"), true)
	if err == nil && len(rest) > 0 {
		wanted, err = parseNewID(rest[0])
	}
	if err == nil {
		err = o.check(c)
	}
	switch {
	case err != nil:
		return err
	case len(rest) < 3 || len(rest)%2 == 0:
		return errors.New("wrong number of arguments for 'xadd' command")
	case wanted == newID{hasMs: true, hasSeq: true}:
		return errors.New("The ID specified in XADD must be greater than 0-0")
	}
	s, err := c.Cache().Stream(c.Bytes("key"))
	if err != nil {
		return err
	}
	if o.onlyIfPresent && !s.Exists() {
		return c.ReplyNull()
	}
	id, err := wanted.add(&s, rest[1:])
	if err != nil {
		return err
	}
	if o.trims {
		s.Trim(o.trim)
	}
	writeID(c.Reply(), id)
	return nil
}
