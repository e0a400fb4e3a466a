package oracle

func (families) Pubsub(h *hints) {
	h.allowInfo("a shard channel is not a key, and only Redis Cluster routes by it", "positions", "spublish", "ssubscribe", "sunsubscribe")
}
