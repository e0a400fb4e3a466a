package oracle

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

func (families) Strings(h *hints) {
	h.use(newPool("1,0.1,-0.1,2.5,1e3,1000.1,1e-10,123456789.123456789,-3,1e17,1e25", wildFloats+",1e4932,1e-4950,0x1.8p-3"),
		"incrbyfloat:increment")
	h.allow("a malformed option is refused even where the key is absent", func(s *step) bool {
		return s.redis.Err() == nil && malformed(s.ours) && s.before(s.words[1]).typ.name == ""
	}, "getex", "bitcount", "bitpos")
	h.allow("a malformed unit is refused even where the range is empty", func(s *step) bool {
		return len(s.words) == 5 && !s.has("bit") && !s.has("byte") && s.redis.String() == "0" && malformed(s.ours)
	}, "bitcount")
	h.allow("each value of a repeated option must be an integer, not only the last", func(s *step) bool {
		for i := 2; i+1 < len(s.words); i++ {
			repeats := func(word string) bool { return strings.EqualFold(word, s.words[i]) }
			if _, err := router.ParseInt([]byte(s.words[i+1])); err != nil && slices.ContainsFunc(s.words[i+2:], repeats) {
				return s.ours.Text == notInteger
			}
		}
		return false
	}, "set", "getex")
}

func (families) Keys(h *hints) {
	h.allow("a string's encoding follows from its value, not from the command that made it", func(s *step) bool {
		return s.redis.Text == "raw" && s.ours.Text == "embstr" ||
			(s.redis.Text == "raw" || s.redis.Text == "embstr") && s.ours.Text == "int"
	}, "object|encoding")
	h.allow("SORT leaves a sorted set's encoding as it is", func(s *step) bool {
		return s.sortedAZSet && s.redis.Text == "skiplist" && s.ours.Text == "listpack"
	}, "object|encoding")
	h.allow("with the cursor left out, the order of the words is faulted before the cursor", func(s *step) bool {
		return s.redis.Text == "ERR invalid cursor" && s.ours.Text == "ERR syntax error" && len(s.words)%2 == 1
	}, "scan")
}

const notInteger = "ERR value is not an integer or out of range"

func malformed(r router.Reply) bool { return r.Text == notInteger || r.Text == "ERR syntax error" }
