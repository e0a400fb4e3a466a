package lua

func tableLibrary() Library {
	return Library{
		"concat": tableConcat, "insert": tableInsert, "remove": tableRemove, "sort": tableSort, "maxn": tableMaxN,
		"foreach": tableForEach, "foreachi": tableForEachIndex,
		"getn": func(c Call) int { return c.returnInt(c.table(1).Len()) },
		"setn": func(c Call) int { return c.Fail("'setn' is obsolete") },
	}
}

func tableMaxN(c Call) int {
	m, t, most := c.t.m, c.table(1), 0.0
	for key, _, at := m.Next(t, 0); !key.IsNil(); key, _, at = m.Next(t, at) {
		m.Spend(1)
		if key.isNumber() {
			most = max(most, key.number())
		}
	}
	return c.Return(Number(most))
}

func tableForEach(c Call) int {
	m, t, visit := c.t.m, c.table(1), c.function(2)
	for key, v, at := m.Next(t, 0); !key.IsNil(); key, v, at = m.Next(t, at) {
		if result := c.t.invoke(visit, key, v); !result.IsNil() {
			return c.Return(result)
		}
	}
	return 0
}

func tableForEachIndex(c Call) int {
	t, visit := c.table(1), c.function(2)
	for i := range t.Len() {
		if result := c.t.invoke(visit, Int(i+1), t.At(i+1)); !result.IsNil() {
			return c.Return(result)
		}
	}
	return 0
}

func tableConcat(c Call) int {
	m, separator := c.t.m, ""
	if c.has(2) {
		separator = c.Str(2)
	}
	t := c.table(1)
	first, last, size := c.integerOr(3, 1), c.integerOr(4, t.Len()), 0
	for i := first; i <= last; i++ {
		v := t.At(i)
		if !isText(v) {
			return c.Fail("invalid value (%s) at index %d in table for 'concat'", v.Kind(), i)
		}
		m.Spend(2)
		if v.isString() { // a number may be far shorter than the longest, so add makes room for it
			size += len(v.str())
		}
		if i < last {
			size += len(separator)
		}
	}
	b := m.enlarge(nil, size+spareBytes)
	for i := first; i <= last; i++ {
		if v := t.At(i); v.isString() {
			b = m.add(b, v.str())
		} else {
			b = m.appendText(m.add(b, ""), v)
		}
		if i < last {
			b = m.add(b, separator)
		}
	}
	return c.returnBuilt(b)
}

func tableInsert(c Call) int {
	m, t := c.t.m, c.writableTable(1)
	end := t.Len() + 1
	switch c.count {
	case 2:
		m.SetAt(t, end, c.Arg(2))
	case 3:
		at := c.integer(2)
		if at >= 1 && at < end && end <= len(t.array) {
			moveUp(m, t.array[at-1:end])
		} else {
			for i := end; i > at; i-- {
				m.Spend(4)
				m.SetAt(t, i, t.At(i-1))
			}
		}
		m.SetAt(t, at, c.Arg(3))
	default:
		return c.Fail("wrong number of arguments to 'insert'")
	}
	return 0
}

func tableRemove(c Call) int {
	m, t := c.t.m, c.writableTable(1)
	last := t.Len()
	at := c.integerOr(2, last)
	if at < 1 || at > last {
		return 0
	}
	removed := t.At(at)
	if last <= len(t.array) {
		move(m, t.array[at-1:], t.array[at:last])
	} else {
		for i := at; i < last; i++ {
			m.Spend(4)
			m.SetAt(t, i, t.At(i+1))
		}
	}
	m.SetAt(t, last, Value{})
	return c.Return(removed)
}

func tableSort(c Call) int {
	s := sorter{Call: c, items: c.table(1)}
	if c.has(2) {
		s.order = c.function(2)
	}
	if n := s.items.Len(); n > 1 {
		c.writableTable(1)
		s.sort(1, n)
	}
	return 0
}

// A sorter is a quicksort on the median of three. It makes the comparisons that Redis's
// does, so that equal items end in the same order.
type sorter struct {
	Call
	items *Table
	order Value
}

func (s *sorter) before(a, b Value) bool {
	s.t.m.Spend(4)
	if s.order.IsNil() {
		return s.t.less(a, b)
	}
	return s.t.invoke(s.order, a, b).Truthy()
}

func (s *sorter) swap(i, j int) {
	a, b := s.items.At(i), s.items.At(j)
	s.t.m.SetAt(s.items, i, b)
	s.t.m.SetAt(s.items, j, a)
}

// arrange swaps two items if the later belongs first, and reports whether it did.
func (s *sorter) arrange(i, j int) bool {
	wrong := s.before(s.items.At(j), s.items.At(i))
	if wrong {
		s.swap(i, j)
	}
	return wrong
}

func (s *sorter) sort(low, high int) {
	for low < high {
		s.arrange(low, high)
		middle := (low + high) / 2
		if high-low > 1 && !s.arrange(low, middle) {
			s.arrange(middle, high)
		}
		if high-low <= 2 {
			return
		}
		// Recursing on the shorter side bounds the depth.
		if at := s.partition(low, middle, high); at-low < high-at {
			s.sort(low, at-1)
			low = at + 1
		} else {
			s.sort(at+1, high)
			high = at - 1
		}
	}
}

// partition returns where the pivot ends.
func (s *sorter) partition(low, middle, high int) int {
	pivot := s.items.At(middle)
	s.swap(middle, high-1)
	for i, j := low+1, high-2; ; i, j = i+1, j-1 {
		for ; s.before(s.items.At(i), pivot); i++ {
			if i > high {
				s.Fail("invalid order function for sorting")
			}
		}
		for ; s.before(pivot, s.items.At(j)); j-- {
			if j < low {
				s.Fail("invalid order function for sorting")
			}
		}
		if j < i {
			s.swap(high-1, i)
			return i
		}
		s.swap(i, j)
	}
}
