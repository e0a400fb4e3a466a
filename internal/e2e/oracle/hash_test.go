package oracle

import "github.com/respmux/respmux/router"

func (families) Hash(h *hints) {
	h.allow("a bad option is an error even if the key is absent", func(s *step) bool {
		return s.ours.Kind == router.KindError && s.redis.Kind != router.KindError && len(s.words) > 3 && s.before(s.words[1]).typ.name == ""
	}, "hscan", "sscan")
}
