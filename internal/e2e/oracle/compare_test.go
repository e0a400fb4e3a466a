package oracle

import (
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

// A step is one command, and what the servers answered.
type step struct {
	*round
	replies // s.redis and s.ours
	name    string
	words   []string
	began   time.Time
	prior   map[string]value
}

// has reports whether the command has a word, in any letter case.
func (s *step) has(text string) bool {
	return slices.ContainsFunc(s.words, func(w string) bool { return strings.EqualFold(w, text) })
}

// before returns what a key held before the command.
func (s *step) before(key string) value { return s.prior[key] }

// failed reports whether either reply is an error.
func (s *step) failed() bool {
	return s.redis.Kind == router.KindError || s.ours.Kind == router.KindError
}

// within reports whether a difference between two times, in units of so many
// milliseconds, is explained by the time that the step has really taken.
func (s *step) within(difference, unit int64) bool {
	return max(difference, -difference) <= time.Since(s.began).Milliseconds()/unit+2
}

// equal compares replies exactly, but for the order in RESP3's sets and maps.
func equal(a, b router.Reply) bool {
	switch {
	case a.Kind != b.Kind || a.Text != b.Text || a.Int != b.Int:
		return false
	case slices.EqualFunc(a.Elems, b.Elems, equal):
		return true
	case a.Kind == router.KindMap:
		return slices.Equal(sortedGroups(a.Elems, 2), sortedGroups(b.Elems, 2))
	}
	return a.Kind == router.KindSet && slices.Equal(sortedGroups(a.Elems, 1), sortedGroups(b.Elems, 1))
}

func sortedGroups(elems []router.Reply, width int) (groups []string) {
	for group := range slices.Chunk(elems, width) {
		groups = append(groups, router.Reply{Kind: router.KindArray, Elems: group}.String())
	}
	slices.Sort(groups)
	return groups
}

// unordered compares aggregates whose groups of width elements have no order.
func unordered(width int) comparer {
	return func(s *step) bool {
		return s.redis.Kind == s.ours.Kind && slices.Equal(sortedGroups(s.redis.Elems, width), sortedGroups(s.ours.Elems, width))
	}
}

// sameShape compares only the kinds and lengths of replies.
func sameShape(s *step) bool { return alike(s.redis, s.ours) }

func alike(a, b router.Reply) bool {
	return a.Kind == b.Kind && slices.EqualFunc(a.Elems, b.Elems, alike)
}

// countdown compares times to live, in units of so many milliseconds.
func countdown(unit int64) comparer {
	return func(s *step) bool {
		return s.equal() || s.redis.Int > 0 && s.ours.Int > 0 && s.within(s.redis.Int-s.ours.Int, unit)
	}
}

// wholeScan compares what whole iterations find, since cursors and batches are
// each server's own. The cursor is the command's word at the given index.
func wholeScan(cursor, width int) comparer {
	return func(s *step) bool {
		iterate := func(do func(...string) router.Reply) (found []string, ok bool) {
			words := slices.Clone(s.words)
			words[cursor] = "0"
			for range 10_000 {
				r := do(words...)
				if len(r.Elems) != 2 || r.Elems[0].Kind != router.KindBulk || r.Elems[1].Kind != router.KindArray {
					break
				}
				found = append(found, sortedGroups(r.Elems[1].Elems, width)...)
				words[cursor] = r.Elems[0].Text
				if words[cursor] == "0" {
					slices.Sort(found)
					return slices.Compact(found), true
				}
			}
			return nil, false
		}
		want, _ := iterate(s.client.toRedis.Do)
		got, ended := iterate(s.client.toOurs.Do)
		return ended && len(s.ours.Elems) == 2 && slices.Equal(want, got)
	}
}

// randomMembers checks that we chose as many members as Redis, all of them real
// and with their own values, and distinct unless the count is negative.
func randomMembers(s *step) bool {
	v := s.before(s.words[1])
	stored, given := 2, 1
	if v.typ.name == "set" {
		stored = 1
	}
	if len(s.words) > 3 {
		given = 2
	}
	left := map[string][]string{}
	for item := range slices.Chunk(v.items, stored) {
		left[item[0]] = item
	}
	for item := range slices.Chunk(texts(s.ours), given) {
		if held := left[item[0]]; held == nil || !slices.Equal(item, held[:given]) {
			return false
		}
		if len(s.words) > 2 && !strings.HasPrefix(s.words[2], "-") {
			delete(left, item[0])
		}
	}
	return sameShape(s)
}

// poppedMembers is like randomMembers, and then has us pop what Redis did.
func poppedMembers(s *step) bool {
	if !randomMembers(s) {
		return false
	}
	key, ours := s.words[1], texts(s.ours)
	if len(ours) == len(s.before(key).items) || len(ours) == 0 {
		return true
	}
	restored := s.client.toOurs.Do(append([]string{"sadd", key}, ours...)...)
	s.client.toOurs.Do(append([]string{"srem", key}, texts(s.redis)...)...)
	return restored.Int == int64(len(ours))
}

func randomKey(s *step) bool {
	return sameShape(s) && (s.ours.IsNull() || s.client.toRedis.Do("exists", s.ours.Text).Int == 1)
}
