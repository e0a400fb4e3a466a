package oracle

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

func (f families) SortedSet(h *hints) {
	f.Hash(h) // ZSCAN reads its options as HSCAN does
	h.allowed["zscan"] = h.allowed["hscan"]
	h.allow("a stray word among the options is a bad score, and makes one pair too many for INCR", func(s *step) bool {
		if !strings.HasPrefix(s.redis.Text, "ERR INCR option supports") || s.ours.Text != "ERR value is not a valid float" {
			return false
		}
		first := 2 + slices.IndexFunc(s.words[2:], func(word string) bool {
			return !slices.Contains([]string{"nx", "xx", "gt", "lt", "ch", "incr"}, strings.ToLower(word))
		})
		_, err := router.ParseFloat([]byte(s.words[first]))
		return err != nil
	}, "zadd")
}
