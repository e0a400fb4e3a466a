package oracle

func (families) Group(h *hints) {
	for _, fact := range []string{"flags", "categories"} {
		h.allowInfo("the route that changes a group's settings is declared to write", fact, "config|set")
	}
}
