package router

import (
	"iter"
	"maps"
)

// EachConn is like [Host.Conns], but in no order, which spares it a sort. A loop over it may yield.
// It then passes over the connections that have closed meanwhile, and may or may not meet new ones.
func (h *Host) EachConn() iter.Seq[*Conn] { return maps.Values(h.conns) }
