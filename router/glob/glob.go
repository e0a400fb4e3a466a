// Package glob matches Redis's glob patterns, in time bounded by the product of
// the lengths of the pattern and the text.
package glob

// Match reports whether text matches pattern, in which * is any run of bytes,
// ? is one byte, [a-c] and [^a-c] are classes, and \ quotes the next byte.
func Match[P, T string | []byte](pattern P, text T) bool { return MatchYielding(pattern, text, nil) }

// stepsPerYield takes about 20 µs.
const stepsPerYield = 4096

// MatchYielding is Match, but calls yield now and then if it takes long. A client can choose a
// pattern and a text that take minutes.
func MatchYielding[P, T string | []byte](pattern P, text T, yield func()) bool {
	m := meter{left: stepsPerYield, yield: yield}
	// Only the latest star ever needs to take more: whatever an earlier one
	// could take, the later one can take instead.
	p, t, afterStar, resume := 0, 0, -1, 0
	for t < len(text) {
		m.step()
		if p < len(pattern) && pattern[p] == '*' {
			p++
			if p == len(pattern) {
				return true
			}
			afterStar, resume = p, t
			continue
		}
		if p < len(pattern) {
			if next, ok := matchOne(&m, pattern, p, text[t]); ok {
				p, t = next, t+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		resume++
		p, t = afterStar, resume
	}
	for p < len(pattern) && pattern[p] == '*' {
		m.step()
		p++
	}
	return p == len(pattern)
}

type meter struct {
	left  int
	yield func() // may be nil
}

func (m *meter) step() {
	m.left--
	if m.left == 0 && m.yield != nil {
		m.left = stepsPerYield
		m.yield()
	}
}

// matchOne matches c against the element at p, and returns where the next begins.
func matchOne[P string | []byte](m *meter, pattern P, p int, c byte) (next int, ok bool) {
	switch {
	case pattern[p] == '?':
		return p + 1, true
	case pattern[p] == '[':
		return matchClass(m, pattern, p+1, c)
	case pattern[p] == '\\' && p+1 < len(pattern):
		p++
	}
	return p + 1, pattern[p] == c
}

// matchClass takes, as Redis does, a class that is never closed and a range
// that runs backwards.
func matchClass[P string | []byte](m *meter, pattern P, p int, c byte) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern) && pattern[p] != ']'; p++ {
		m.step()
		low, high := pattern[p], pattern[p]
		if low == '\\' && p+1 < len(pattern) {
			p++
			low, high = pattern[p], pattern[p]
		} else if p+2 < len(pattern) && pattern[p+1] == '-' {
			p += 2
			high = pattern[p]
		}
		ok = ok || min(low, high) <= c && c <= max(low, high)
	}
	return min(p+1, len(pattern)), ok != negated
}
