package cache

// A heldKey is an entry that stays right while a handler, which may change the
// key by other means meanwhile, holds it.
type heldKey struct {
	entry
	want    kind
	counted bool // as a hit or a miss
}

func (h *heldKey) open(c *Cache, key []byte, k kind) error {
	h.want = k
	h.locate(c, key, c.pool.mode == Active && !c.pool.frozen)
	if h.exists() && !c.pool.frozen {
		c.table.touch(h.record)
	}
	return h.expect(k)
}

func (h *heldKey) current() bool {
	return h.cache.table.dict.Current(h.record) && h.cache.pool.kindOf(h.record) == h.want
}

// forReading brings the entry up to date, with another type of value as absent.
// The first call counts a hit or a miss.
func (h *heldKey) forReading() {
	c := h.cache
	h.step(nil)
	if !h.current() {
		h.record = record{}
		h.locate(c, h.key, false)
		if h.kind != h.want {
			h.record = record{}
		}
	}
	if h.counted || c.pool.frozen {
		return
	}
	h.counted = true
	if h.exists() {
		c.counts.Hits++
	} else {
		c.miss(h.key)
	}
	h.noteUse(true)
}

// forWriting brings the entry up to date, and makes it one that may be edited.
func (h *heldKey) forWriting() error {
	c := h.cache
	h.counted = true
	h.step(nil)
	if !h.current() {
		h.record = record{}
		if err := h.openToEdit(c, h.key); err != nil {
			return err
		}
		return h.expect(h.want)
	}
	if err := c.pool.checkWritable(); err != nil {
		return err
	}
	c.attempt(h.key, false)
	c.table.preserve(h.record)
	return nil
}

// commitRemoval is commit, or commitEmpty if no member is left.
func (e *entry) commitRemoval(left int, event string, fx *effect) {
	if left == 0 {
		e.commitEmpty(event, fx)
	} else {
		e.commit(event, fx)
	}
}

// bounds turns inclusive positions into the bounds of a slice of n elements.
func bounds(start, stop, n int) (from, to int) {
	if start < 0 {
		start = max(start+n, 0)
	}
	if stop < 0 {
		stop += n
	}
	stop = min(stop, n-1)
	if start > stop {
		return 0, 0
	}
	return start, stop + 1
}
