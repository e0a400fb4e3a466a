package router

import (
	"bytes"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/routing"
)

const prefetchWindow = 64

// prefetch warms up the first key of each request; or, if that is the same for
// all, the member that each seems to name. It guesses that all are for one group.
// A wrong guess only wastes a little time.
func (h *Host) prefetch(t *tenant, reqs []request) {
	words, oneKey := h.scratch.prefetched[:0], true
	for i := range reqs {
		if at := h.table.forms[reqs[i].Route].KeyAt; uint(at) < uint(len(reqs[i].Words)) {
			words = append(words, reqs[i].Words[at])
			oneKey = oneKey && bytes.Equal(words[0], reqs[i].Words[at])
		}
	}
	if !oneKey {
		t.group.Cache().Prefetch(words)
	} else if len(words) == len(reqs) {
		key := words[0]
		if members := h.appendMembers(words[:0], reqs); len(members) > 0 {
			private.Of[cache.Pool]().PrefetchMembers(t.group.Cache(), key, members)
		}
	}
	clear(words)
}

// appendMembers appends, for each request, the first plain parameter after its key.
func (h *Host) appendMembers(members [][]byte, reqs []request) [][]byte {
	for i := range reqs {
		req, f := &reqs[i], h.table.forms[reqs[i].Route]
		for at := f.KeyAt + 1; at < len(req.Words) && req.Err == nil; at++ {
			if s := &f.Slots[req.Marks[at]]; s.Kind != routing.Literal && s.Type == nil {
				members = append(members, req.Words[at])
				break
			}
		}
	}
	return members
}
