package oracle

import (
	"slices"
	"strings"
)

func (families) List(h *hints) {
	sorts := []string{"sort", "sort_ro"}
	// Members such as 1 and 2 lead these to the test's own keys.
	h.use(newPool("k*,k*,k*->a,k*->1,#,nosort", ",*,k*->,k->*,k**"), "sort:weights", "sort:pattern", "sort_ro:weights", "sort_ro:pattern")
	h.use(indexes, "sort:offset", "sort_ro:offset")
	h.use(signedCounts, "sort:count", "sort_ro:count")

	h.allow("Redis leaves unspecified the order of a set that SORT does not sort, and of ties under BY with ALPHA", func(s *step) bool {
		if s.failed() || !s.has("by") || len(s.redis.Elems) != len(s.ours.Elems) || s.redis.Int != s.ours.Int {
			return false
		}
		isSet, unsorted := s.before(s.words[1]).typ.name == "set", false
		for i, word := range s.words[1:] {
			unsorted = unsorted || strings.EqualFold(s.words[i], "by") && !strings.Contains(word, "*")
		}
		if unsorted {
			return isSet && !s.has("store")
		}
		return s.has("alpha") && (s.before(s.words[1]).typ.name != "list" || s.has("limit"))
	}, sorts...)
	h.allow("ALPHA compares all the bytes, where Redis stops at a zero byte", func(s *step) bool {
		return !s.failed() && s.has("alpha") &&
			slices.ContainsFunc(s.before(s.words[1]).items, func(item string) bool { return strings.Contains(item, "\x00") })
	}, sorts...)
	h.allow("Redis takes an overflow that an earlier command left in errno for its own", func(s *step) bool {
		if !strings.Contains(s.redis.Text, "can't be converted into double") || s.ours.Err() != nil {
			return false
		}
		commands := [][]string{{"flushall"}}
		for key, v := range s.prior {
			commands = append(commands, v.rebuild(key)...)
		}
		clearErrno := []string{"zadd", "absent", "xx", "1", "m"}
		again := s.scratch.both(append(commands, clearErrno, s.words)...)
		return again[len(again)-1].equal()
	}, sorts...)
	h.allow("an option that lacks its number is a syntax error, where Redis blames the next word", func(s *step) bool {
		options := []string{"rank", "count", "maxlen", "limit", "by", "get", "store", "asc", "desc", "alpha"}
		isOption := func(i int) bool { return i < len(s.words) && slices.Contains(options, strings.ToLower(s.words[i])) }
		for i, word := range s.words {
			takesNumber := slices.Contains(options[:4], strings.ToLower(word))
			if takesNumber && (isOption(i+1) || strings.EqualFold(word, "limit") && isOption(i+2)) {
				return s.redis.Err() != nil && s.ours.Text == "ERR syntax error"
			}
		}
		return false
	}, "lpos", "sort", "sort_ro")
}
