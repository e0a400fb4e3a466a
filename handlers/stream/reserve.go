package stream

import (
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// reserveDelivery returns an OOM error if the client's limits have no room for the new entries of
// the sources. Once those had been delivered, the client could only be disconnected.
func (rd *read) reserveDelivery(c *router.Context, sources []source) error {
	const (
		fewEntries    = 16 // which are not worth a second look; each came within a client's limits
		wordOverhead  = 16
		entryOverhead = 48
	)
	size := 0
	for i := range sources {
		src := &sources[i]
		if !src.isNew || rd.count > 0 && rd.count <= fewEntries {
			continue
		}
		group, _ := src.stream.Group(rd.group)
		from, ok := group.LastID.Next()
		if !ok {
			continue
		}
		n := 0
		for _, pairs := range src.stream.Range(from, cache.MaxStreamID()) {
			size += entryOverhead
			for _, word := range pairs {
				size += len(word) + wordOverhead
			}
			n++
			if n == rd.count {
				break
			}
		}
	}
	return c.Reserve(size)
}
