package oracle

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/respmux/respmux/router"
)

// A valueType says how to write and read the whole of a value.
type valueType struct {
	name, category string
	add            string
	read           []string // the key goes after the first word
	sample         []string // words for add
}

func valueTypes() []valueType {
	return []valueType{
		{"string", "@string", "set", []string{"get"}, []string{"1"}},
		{"list", "@list", "rpush", []string{"lrange", "0", "-1"}, []string{"1", "2"}},
		{"hash", "@hash", "hset", []string{"hgetall"}, []string{"a", "1"}},
		{"set", "@set", "sadd", []string{"smembers"}, []string{"1", "2"}},
		{"zset", "@sortedset", "zadd", []string{"zrange", "0", "-1", "withscores"}, []string{"1", "a"}},
	}
}

// typeFor returns the type that a command works on, if there is just one.
func typeFor(c *command) (valueType, bool) {
	found := slices.DeleteFunc(valueTypes(), func(t valueType) bool {
		return !c.in(t.category) && (t.name != "string" || !c.in("@bitmap"))
	})
	if len(found) != 1 {
		return valueType{}, false
	}
	return found[0], true
}

// A value is what Redis holds in a key. The zero value is that of an absent key.
type value struct {
	typ    valueType
	items  []string // a hash's fields and values alternate, as do members and scores
	expiry int64    // in Unix milliseconds, if positive
}

func (v value) mixedScores() bool {
	return v.typ.name == "zset" && v.items[1] != v.items[len(v.items)-1]
}

// rebuild returns the commands that give a new key this value.
func (v value) rebuild(key string) [][]string {
	if v.typ.name == "" {
		return nil
	}
	items := slices.Clone(v.items)
	if v.typ.name == "zset" {
		slices.Reverse(items) // each score before its member
	}
	commands := [][]string{append([]string{v.typ.add, key}, items...)}
	if v.expiry > 0 {
		commands = append(commands, []string{"pexpireat", key, strconv.FormatInt(v.expiry, 10)})
	}
	return commands
}

// A mismatch is a key whose contents differ.
type mismatch struct {
	probe []string
	replies
}

// An inspector compares keys, over RESP3 connections of its own.
type inspector struct {
	pair
	known map[string]value
}

// inspect compares keys after a step, records their values, and deletes those
// that differ, so that one fault is not blamed on every later command.
func (in *inspector) inspect(s *step, keys []string) (found []mismatch) {
	var probes, reads, mends [][]string
	for _, key := range keys {
		probes = append(probes, []string{"pexpiretime", key}, []string{"type", key})
	}
	answers := in.both(probes...)
	for i, key := range keys {
		expiry, typ := answers[2*i], answers[2*i+1]
		delete(in.known, key)
		switch {
		case isSoon(expiry.redis.Int) || isSoon(expiry.ours.Int):
			// It may have expired on one server, but then it must be going on both.
			if !isGoing(expiry.redis.Int) || !isGoing(expiry.ours.Int) {
				found = append(found, mismatch{probes[2*i], expiry})
			}
			mends = append(mends, []string{"del", key})
		case !sameExpiry(s, expiry):
			found, mends = append(found, mismatch{probes[2*i], expiry}), append(mends, []string{"del", key})
		case expiry.redis.Int != absent:
			v := value{expiry: expiry.redis.Int}
			v.typ = valueTypes()[slices.IndexFunc(valueTypes(), func(t valueType) bool { return t.name == typ.redis.Text })]
			if v.expiry > 0 && s.setRelative(v.expiry) {
				// Each server read its own clock. Give both one deadline, and one so
				// much earlier that the same lifetime, given again, is surely later.
				v.expiry = v.expiry/pinUnit*pinUnit - pinUnit
				s.pinned[v.expiry] = true
				mends = append(mends, []string{"pexpireat", key, strconv.FormatInt(v.expiry, 10)})
			}
			in.known[key] = v
			reads = append(reads, slices.Insert(slices.Clone(v.typ.read), 1, key))
		}
	}
	for i, r := range in.both(slices.Concat(reads, mends)...)[:len(reads)] {
		key := reads[i][1]
		v := in.known[key]
		v.items = texts(r.redis)
		in.known[key] = v
		if !r.equal() {
			found = append(found, mismatch{reads[i], r})
			in.must([]string{"del", key})
			delete(in.known, key)
		}
	}
	return found
}

const (
	absent  = -2      // PEXPIRETIME of a missing key
	pinUnit = 600_000 // milliseconds
)

func isSoon(expiry int64) bool  { return expiry > 0 && expiry < time.Now().Add(time.Hour).UnixMilli() }
func isGoing(expiry int64) bool { return expiry == absent || isSoon(expiry) }

func sameExpiry(s *step, r replies) bool {
	if r.redis.Int > 0 && r.ours.Int > 0 && s.setRelative(r.redis.Int) {
		return s.within(r.redis.Int-r.ours.Int, 1)
	}
	return r.equal()
}

// setRelative reports whether expiry came of a lifetime that this step gave,
// and is neither a deadline that it gave nor one that both servers had.
func (s *step) setRelative(expiry int64) bool {
	if s.has(fmt.Sprint(expiry)) || expiry%1000 == 0 && s.has(fmt.Sprint(expiry/1000)) {
		s.pinned[expiry] = true
	}
	return !s.pinned[expiry]
}

// texts returns the strings in a reply, however they are nested.
func texts(r router.Reply) (all []string) {
	if r.Elems == nil && !r.IsNull() {
		return []string{r.Text}
	}
	for _, e := range r.Elems {
		all = append(all, texts(e)...)
	}
	return all
}
