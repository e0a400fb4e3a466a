package routing

import "cmp"

// A matcher tries forms against the words of one command.
type matcher struct {
	words [][]byte
	marks []byte

	// shapeOnly ignores types, and committed never takes back a keyword. Both
	// serve to explain a failure.
	shapeOnly, committed bool

	form    *Form
	chosen  [maxClauses]uint8 // the alternative that each clause has taken
	budget  int               // words left to try; it keeps backtracking linear
	depth   int               // keyword clauses taken
	reached int               // the first word that no attempt got past
}

// maxRepeats bounds the matcher's stack when options are repeated.
const maxRepeats = 1024

// fits matches f, whose leading literals are known to match already.
func (m *matcher) fits(f *Form) bool {
	if len(m.words) < f.MinWords || len(m.words) > f.maxWords {
		return false
	}
	for i, mark := range f.head {
		m.marks[i] = mark
		if f.typedHead {
			if t := f.Slots[mark].Type; t != nil && t.Check(m.words[i]) != nil {
				return false
			}
		}
	}
	if f.tail == nil || len(m.words) == len(f.head) {
		return true
	}
	m.begin(f)
	return m.run(f.tail, len(f.head))
}

// fitsWhole matches f from its first word, and notes how far it got.
func (m *matcher) fitsWhole(f *Form) bool {
	m.begin(f)
	clear(m.marks)
	return m.take(f.head, 0) && m.run(f.tail, len(f.head))
}

func (m *matcher) begin(f *Form) {
	m.form, m.chosen = f, [maxClauses]uint8{}
	m.budget, m.depth, m.reached = 8*len(m.words)+4096, 0, 0
}

// take matches one word for each mark, from position at.
func (m *matcher) take(marks []byte, at int) bool {
	for _, mark := range marks {
		m.budget--
		if m.budget < 0 || at == len(m.words) {
			return false
		}
		s := &m.form.Slots[mark]
		if s.Kind == Literal && !EqualFold(m.words[at], s.Name) ||
			s.Type != nil && !m.shapeOnly && s.Type.Check(m.words[at]) != nil {
			return false
		}
		m.marks[at] = mark
		at++
		m.reached = max(m.reached, at)
	}
	return true
}

// run reports whether the words from position at match s. Each step takes as
// much as it can, and gives words back if what follows needs them.
func (m *matcher) run(s *step, at int) bool {
	if s == nil {
		return at == len(m.words)
	}
	switch s.op {
	case opWords:
		return m.take(s.marks, at) && m.run(s.next, at+len(s.marks))
	case opTuple, opRest:
		end := at
		for m.take(s.marks, end) {
			end += len(s.marks)
			if s.op == opTuple && m.literalNext(s.next, end) && m.run(s.next, end) {
				return true
			}
		}
		if s.op == opRest {
			return end > at && end == len(m.words)
		}
		for ; end > at && m.budget > 0; end -= len(s.marks) {
			if m.run(s.next, end) {
				return true
			}
		}
		return false
	case opKeywords:
		if c := m.keyword(s, at); c != nil {
			if m.choose(c, at) {
				return true
			}
			if m.committed {
				return false
			}
		}
	case opOptional:
		for _, c := range s.choices {
			if m.literalNext(s.next, at) && !m.literalNext(c.first, at) && m.run(s.next, at) || m.run(c.first, at) {
				return true
			}
		}
	}
	m.budget--
	return m.budget > 0 && m.run(s.next, at)
}

// literalNext reports whether s could take the word at position at as a literal,
// which beats taking it as a parameter.
func (m *matcher) literalNext(s *step, at int) bool {
	for ; s != nil && at < len(m.words); s = s.next {
		if s.marks != nil {
			first := &m.form.Slots[s.marks[0]]
			return first.Kind == Literal && EqualFold(m.words[at], first.Name)
		}
		if m.keyword(s, at) != nil {
			return true
		}
	}
	return false
}

// keyword returns the choice that the word at position at introduces.
func (m *matcher) keyword(s *step, at int) *choice {
	if at == len(m.words) {
		return nil
	}
	word := m.words[at]
	for i := range s.choices {
		if c := &s.choices[i]; len(word) == len(c.keyword) && len(word) > 0 && EqualFold(word, c.keyword) {
			return c
		}
	}
	return nil
}

// choose goes on through c, unless its clause has taken another alternative.
func (m *matcher) choose(c *choice, at int) bool {
	before := m.chosen[c.clause]
	if before != 0 && before != c.alternative || m.depth == maxRepeats {
		return false
	}
	m.chosen[c.clause] = c.alternative
	m.depth++
	ok := m.run(c.first, at)
	m.chosen[c.clause] = before
	m.depth--
	return ok
}

// compareFit orders two matches of the same words, the more specific first. At
// the first word where they differ, a literal beats a parameter, which beats a
// catch-all. Zero means that nothing tells them apart.
func compareFit(a *Form, aMarks []byte, b *Form, bMarks []byte) int {
	for i := range aMarks {
		if c := cmp.Compare(a.Slots[aMarks[i]].Kind, b.Slots[bMarks[i]].Kind); c != 0 {
			return c
		}
	}
	return cmp.Compare(a.Penalty(), b.Penalty())
}

// Penalty breaks ties: a form loses for having an empty catch-all, and before
// that for having had its :group word left out.
func (f *Form) Penalty() (n int) {
	if f.groupOmitted {
		n += 2
	}
	if f.hasRest {
		n++
	}
	return n
}
