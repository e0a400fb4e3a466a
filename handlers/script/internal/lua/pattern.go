package lua

import (
	"strings"
)

const (
	maxCaptures = 32
	noMatch     = -1
	// The ends of captures that have none.
	stillOpen    = -1
	onlyPosition = -2
)

type span struct{ start, end int }

// A matcher matches a Lua pattern by backtracking. That can take exponential
// time, so every step is metered.
type matcher struct {
	Call
	subject, pattern string
	anchored         bool
	captures         []span
	room             [2]span // for the first captures
}

func newMatcher(c Call) *matcher {
	p := &matcher{Call: c, subject: c.Str(1)}
	p.captures = p.room[:0]
	p.pattern, p.anchored = strings.CutPrefix(c.Str(2), "^")
	return p
}

// search returns the first match that starts at or after from.
func (p *matcher) search(from int) (whole span, ok bool) {
	for ; from <= len(p.subject); from++ {
		p.captures = p.captures[:0]
		if end := p.match(from, p.pattern, 0); end != noMatch {
			return span{from, end}, true
		}
		if p.anchored {
			break
		}
	}
	return span{}, false
}

// match returns where a match of pattern that begins at i ends.
func (p *matcher) match(i int, pattern string, depth int) int {
	if depth > maxNesting {
		p.Fail("pattern too complex")
	}
	for p.t.m.Spend(1); pattern != "" && i != noMatch; p.t.m.Spend(1) {
		switch {
		case pattern[0] == '(':
			return p.open(i, pattern[1:], depth)
		case pattern[0] == ')':
			return p.close(i, pattern[1:], depth)
		case pattern == "$":
			if i < len(p.subject) {
				return noMatch
			}
			return i
		case len(pattern) > 1 && pattern[0] == '%' && strings.IndexByte("bf0123456789", pattern[1]) >= 0:
			i, pattern = p.special(i, pattern[1], pattern[2:])
		default:
			class, rest := p.cutClass(pattern)
			if rest != "" && strings.IndexByte("?*+-", rest[0]) >= 0 {
				return p.repeat(i, class, rest[0], rest[1:], depth)
			}
			if !p.accepts(i, class) {
				return noMatch
			}
			i, pattern = i+1, rest
		}
	}
	return i
}

func (p *matcher) repeat(i int, class string, how byte, rest string, depth int) int {
	if how == '-' {
		for ; ; i++ {
			if end := p.match(i, rest, depth+1); end != noMatch || !p.accepts(i, class) {
				return end
			}
		}
	}
	longest := i
	for p.accepts(longest, class) && (how != '?' || longest == i) {
		longest++
	}
	if how == '+' {
		i++
	}
	for ; longest >= i; longest-- {
		if end := p.match(longest, rest, depth+1); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (p *matcher) open(i int, rest string, depth int) int {
	n, capture := len(p.captures), span{i, stillOpen}
	if n == maxCaptures {
		p.Fail("too many captures")
	}
	if strings.HasPrefix(rest, ")") {
		capture.end, rest = onlyPosition, rest[1:]
	}
	p.captures = append(p.captures, capture)
	end := p.match(i, rest, depth+1)
	if end == noMatch {
		p.captures = p.captures[:n]
	}
	return end
}

func (p *matcher) close(i int, rest string, depth int) int {
	for n := len(p.captures) - 1; n >= 0; n-- {
		if p.captures[n].end == stillOpen {
			p.captures[n].end = i
			end := p.match(i, rest, depth+1)
			if end == noMatch {
				p.captures[n].end = stillOpen
			}
			return end
		}
	}
	return p.Fail("invalid pattern capture")
}

// special matches %b, %f or a back reference, and returns the rest of the pattern.
func (p *matcher) special(i int, kind byte, rest string) (int, string) {
	switch kind {
	case 'b':
		if len(rest) < 2 {
			p.Fail("unbalanced pattern")
		}
		return p.balanced(i, rest[0], rest[1]), rest[2:]
	case 'f':
		if !strings.HasPrefix(rest, "[") {
			p.Fail("missing '[' after '%%f' in pattern")
		}
		set, after := p.cutClass(rest)
		if p.inSet(p.byteAt(i-1), set) || !p.inSet(p.byteAt(i), set) {
			return noMatch, ""
		}
		return i, after
	}
	n := int(kind) - '1'
	if n < 0 || n >= len(p.captures) || p.captures[n].end < 0 {
		p.Fail("invalid capture index")
	}
	text := p.subject[p.captures[n].start:p.captures[n].end]
	if p.t.m.compare(p.subject[i:min(i+len(text), len(p.subject))], text) != 0 {
		return noMatch, ""
	}
	return i + len(text), rest
}

func (p *matcher) byteAt(i int) byte {
	if i < 0 || i >= len(p.subject) {
		return 0
	}
	return p.subject[i]
}

func (p *matcher) balanced(i int, opener, closer byte) int {
	if p.byteAt(i) != opener {
		return noMatch
	}
	for level := 1; i+1 < len(p.subject); p.t.m.Spend(1) {
		i++
		switch p.subject[i] {
		case closer:
			level--
			if level == 0 {
				return i + 1
			}
		case opener:
			level++
		}
	}
	return noMatch
}

// cutClass splits off the item that matches one byte: x, %x or [set].
func (p *matcher) cutClass(pattern string) (class, rest string) {
	n := 1
	switch pattern[0] {
	case '%':
		n++
		if n > len(pattern) {
			p.Fail("malformed pattern (ends with '%%')")
		}
	case '[':
		if strings.HasPrefix(pattern, "[^") {
			n++
		}
		for first := n; n < len(pattern) && (n == first || pattern[n] != ']'); n++ {
			if pattern[n] == '%' {
				n++
			}
			p.t.m.Spend(1)
		}
		n++
		if n > len(pattern) {
			p.Fail("malformed pattern (missing ']')")
		}
	}
	return pattern[:n], pattern[n:]
}

func (p *matcher) accepts(i int, class string) bool {
	if i >= len(p.subject) {
		return false
	}
	p.t.m.Spend(2)
	switch x := p.subject[i]; class[0] {
	case '.':
		return true
	case '%':
		return inClass(x, class[1])
	case '[':
		return p.inSet(x, class)
	default:
		return x == class[0]
	}
}

func (p *matcher) inSet(x byte, bracketed string) bool {
	set, negated := strings.CutPrefix(bracketed[1:len(bracketed)-1], "^")
	for set != "" {
		found, n := x == set[0], 1
		if len(set) > 1 && set[0] == '%' {
			found, n = inClass(x, set[1]), 2
		} else if len(set) > 2 && set[1] == '-' {
			found, n = set[0] <= x && x <= set[2], 3
		}
		if found {
			return !negated
		}
		set = set[n:]
		p.t.m.Spend(2)
	}
	return negated
}

func inClass(x, class byte) bool {
	const lowerCase = 'a' - 'A'
	folded := x | lowerCase
	letter, digit := 'a' <= folded && folded <= 'z', '0' <= x && x <= '9'
	var in bool
	switch class | lowerCase {
	case 'a':
		in = letter
	case 'c':
		in = x < ' ' || x == 0x7f
	case 'd':
		in = digit
	case 'l':
		in = letter && x == folded
	case 'p':
		in = ' ' < x && x < 0x7f && !letter && !digit
	case 's':
		in = x == ' ' || '\t' <= x && x <= '\r'
	case 'u':
		in = letter && x != folded
	case 'w':
		in = letter || digit
	case 'x':
		in = digit || 'a' <= folded && folded <= 'f'
	case 'z':
		in = x == 0
	default:
		return x == class
	}
	return in == (class&lowerCase != 0)
}

// capture returns capture n, from 0. A pattern with none captures its match.
func (p *matcher) capture(n int, whole span) Value {
	if n < len(p.captures) {
		whole = p.captures[n]
	} else if n > 0 {
		p.Fail("invalid capture index")
	}
	switch whole.end {
	case stillOpen:
		p.Fail("unfinished capture")
	case onlyPosition:
		return Int(whole.start + 1)
	}
	return p.t.m.Substring(p.subject[whole.start:whole.end])
}

func (p *matcher) results(whole span) []Value {
	values := make([]Value, max(len(p.captures), 1))
	for n := range values {
		values[n] = p.capture(n, whole)
	}
	return values
}

// push pushes the first n captures, and returns n.
func (p *matcher) push(whole span, n int) int {
	for i := range n {
		p.t.push(p.capture(i, whole))
	}
	return n
}

// origin returns the offset that the third argument of find or match names.
func (c Call) origin(subject string) int {
	return min(max(absolute(c.integerOr(3, 1), len(subject))-1, 0), len(subject))
}

func stringFind(c Call) int {
	subject, text := c.Str(1), c.Str(2)
	from := c.origin(subject)
	if c.Arg(4).Truthy() || !c.t.m.containsAny(text, "^$*+?.([%-") {
		i := c.t.m.search(subject[from:], text)
		if i < 0 {
			return c.Return(Value{})
		}
		return c.Return(Int(from+i+1), Int(from+i+len(text)))
	}
	p := newMatcher(c)
	if whole, ok := p.search(from); ok {
		return c.Return(Int(whole.start+1), Int(whole.end)) + p.push(whole, len(p.captures))
	}
	return c.Return(Value{})
}

func stringMatch(c Call) int {
	p := newMatcher(c)
	if whole, ok := p.search(c.origin(p.subject)); ok {
		return p.push(whole, max(len(p.captures), 1))
	}
	return c.Return(Value{})
}

func stringGmatch(c Call) int {
	const matcherBytes = 160
	c.t.m.charge(matcherBytes + 2*cellBytes)
	p, from := &matcher{subject: c.Str(1), pattern: c.Str(2)}, 0
	next := c.t.m.NewFunction(func(c Call) int {
		p.Call = c
		whole, ok := p.search(from)
		if !ok {
			return 0
		}
		from = max(whole.end, whole.start+1)
		return p.push(whole, max(len(p.captures), 1))
	})
	next.function().stateBytes = matcherBytes
	next.function().upvalues = []*cell{{value: c.Arg(1)}, {value: c.Arg(2)}} // so that they count as memory
	return c.Return(next)
}

func stringGsub(c Call) int {
	p := newMatcher(c)
	with := c.Arg(3)
	c.require(isText(with) || with.isTable() || with.isFunction(), 3, "string/function/table expected")
	var b []byte
	var count, copied, from int
	for most := c.integerOr(4, len(p.subject)+1); count < most && (count == 0 || !p.anchored); count++ {
		whole, ok := p.search(from)
		if !ok {
			break
		}
		b = p.replace(c.t.m.add(b, p.subject[copied:whole.start]), whole)
		c.t.frame().held = cap(b) // the captures are garbage now
		copied, from = whole.end, max(whole.end, whole.start+1)
	}
	return c.returnBuilt(c.t.m.add(b, p.subject[copied:])) + c.returnInt(count)
}

// replace appends what gsub's third argument makes of a match.
func (p *matcher) replace(b []byte, whole span) []byte {
	var v Value
	switch with := p.Arg(3); with.Kind() {
	case KindTable:
		v = p.t.index(with, p.capture(0, whole), noRegister)
	case KindFunction:
		v = p.t.invoke(with, p.results(whole)...)
	default:
		return p.expand(b, p.Str(3), whole)
	}
	text, ok := Text(v)
	if !v.Truthy() {
		text = p.subject[whole.start:whole.end]
	} else if !ok {
		p.Fail("invalid replacement value (a %s)", v.Kind())
	}
	return p.t.m.add(b, text)
}

func (p *matcher) expand(b []byte, template string, whole span) []byte {
	for {
		literal, rest, _ := p.t.m.cut(template, "%")
		b = p.t.m.add(b, literal)
		if rest == "" {
			return b
		}
		text := rest[:1]
		if text == "0" {
			text = p.subject[whole.start:whole.end]
		} else if inClass(rest[0], 'd') {
			text, _ = Text(p.capture(int(rest[0]-'1'), whole))
		}
		b, template = p.t.m.add(b, text), rest[1:]
	}
}
