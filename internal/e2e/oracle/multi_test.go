package oracle

func (families) Multi(h *hints) {
	for _, fact := range []string{"flags", "categories"} {
		h.allowInfo("a route that names keys and does not write them reads them", fact, "watch")
	}
}
