package routing

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Kind says what one piece of a pattern matches.
type Kind uint8

// The kinds, in the order of the router's ArgKind, which is also their precedence.
const (
	Literal  Kind = iota // word
	Param                // :name
	Rest                 // *name
	Tuple                // (:a :b)...
	Optional             // [a|b :n]
)

// A Piece is one piece of a parsed pattern. The router's users see it as router.Arg.
type Piece struct {
	Kind  Kind
	Name  string
	Type  string
	Parts [][]Piece
}

// String returns the piece as it is written in a pattern.
func (a Piece) String() string {
	typed := a.Name
	if a.Type != "" && !a.IsGroup() {
		typed += "<" + a.Type + ">"
	}
	switch a.Kind {
	case Param:
		return ":" + typed
	case Rest:
		return "*" + typed
	case Tuple:
		return "(" + Format(a.Parts[0]) + ")..."
	case Optional:
		alternatives := make([]string, len(a.Parts))
		for i, part := range a.Parts {
			alternatives[i] = Format(part)
		}
		return "[" + strings.Join(alternatives, "|") + "]"
	}
	return a.Name
}

// IsGroup reports whether the piece is :group.
func (a Piece) IsGroup() bool { return a.Kind == Param && a.Name == GroupParam }

func (a Piece) isWord() bool { return a.Kind <= Param }

// IsKeyword reports whether a is an optional clause that is recognised by its
// first word, and so may come in any order.
func (a Piece) IsKeyword() bool {
	return a.Kind == Optional &&
		!slices.ContainsFunc(a.Parts, func(part []Piece) bool { return part[0].Kind != Literal })
}

// Format returns pieces as they are written in a pattern.
func Format(pieces []Piece) string {
	texts := make([]string, len(pieces))
	for i, a := range pieces {
		texts[i] = a.String()
	}
	return strings.Join(texts, " ")
}

// GroupParam is the name of the parameter that names a group.
const GroupParam = "group"

const (
	maxPieces  = 200 // each word is marked with its piece in one byte
	maxClauses = 32
)

// Parse reads a pattern and checks everything about it except that its
// types exist.
func Parse(pattern string) ([]Piece, error) {
	p := patternParser{rest: pattern}
	pieces, err := p.sequence()
	if err != nil {
		return nil, err
	}
	if p.rest != "" {
		return nil, fmt.Errorf("unexpected %q", p.rest[:1])
	}
	head := headLen(pieces)
	if head == 0 || head == 1 && pieces[0].IsGroup() {
		return nil, errors.New("it must begin with a literal or a parameter other than :group")
	}
	names, err := paramNames(pieces)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(names, func(a *Piece) bool { return a.Name == GroupParam }) && !slices.ContainsFunc(pieces[:head], Piece.IsGroup) {
		return nil, errors.New(":group must be one required word, before any optional or repeated part")
	}
	return pieces, checkOrder(pieces, true)
}

// headLen counts the leading pieces that each match exactly one word.
func headLen(pieces []Piece) int {
	if i := slices.IndexFunc(pieces, func(a Piece) bool { return !a.isWord() }); i >= 0 {
		return i
	}
	return len(pieces)
}

type patternParser struct {
	rest            string
	pieces, clauses int
}

// Space has the bytes that separate the pieces of a pattern.
const Space = " \t\r\n"

// take consumes token if it comes next.
func (p *patternParser) take(token string) (ok bool) {
	p.rest, ok = strings.CutPrefix(strings.TrimLeft(p.rest, Space), token)
	return ok
}

// sequence reads pieces up to a closing bracket, a bar or the end.
func (p *patternParser) sequence() (pieces []Piece, err error) {
	pieces = make([]Piece, 0, min(strings.Count(p.rest, " ")+1, 4))
	for p.take(""); p.rest != "" && !strings.ContainsAny(p.rest[:1], "])|"); p.take("") {
		p.pieces++
		if p.pieces > maxPieces {
			return nil, fmt.Errorf("more than %d pieces", maxPieces)
		}
		var a Piece
		switch {
		case p.take("["):
			a, err = p.optional()
		case p.take("("):
			a, err = p.tuple()
		default:
			a, err = p.word()
		}
		if err != nil {
			return nil, err
		}
		pieces = append(pieces, a)
	}
	if len(pieces) == 0 {
		return nil, errors.New("a word is missing")
	}
	return pieces, nil
}

func (p *patternParser) optional() (Piece, error) {
	a := Piece{Kind: Optional}
	p.clauses++
	if p.clauses > maxClauses {
		return a, fmt.Errorf("more than %d optional clauses", maxClauses)
	}
	for more := true; more; more = p.take("|") {
		part, err := p.sequence()
		if err != nil {
			return a, err
		}
		if part[0].Kind == Optional {
			return a, fmt.Errorf("a clause cannot begin with the optional %s", part[0])
		}
		a.Parts = append(a.Parts, part)
	}
	if !p.take("]") {
		return a, errors.New(`"[" is not closed`)
	}
	return a, nil
}

func (p *patternParser) tuple() (Piece, error) {
	part, err := p.sequence()
	switch {
	case err != nil:
	case !p.take(")..."):
		err = errors.New(`a tuple must end with ")..."`)
	case headLen(part) < len(part):
		err = errors.New("a tuple holds only literals and parameters")
	}
	return Piece{Kind: Tuple, Parts: [][]Piece{part}}, err
}

func (p *patternParser) word() (Piece, error) {
	var a Piece
	if p.take(":") {
		a.Kind = Param
	} else if p.take("*") {
		a.Kind = Rest
	}
	end := strings.IndexAny(p.rest+" ", Space+"[]()|<>")
	a.Name, p.rest = p.rest[:end], p.rest[end:]
	if a.Kind == Literal {
		if a.Name == "" || strings.HasPrefix(p.rest, "<") || strings.HasPrefix(a.Name, "...") {
			return a, fmt.Errorf("unexpected %q", a.Name+p.rest)
		}
		if name, ok := strings.CutPrefix(a.Name, "{"); ok && strings.HasSuffix(name, "}") { // as in net/http
			return a, fmt.Errorf("write a parameter as :%s, not as %s", name[:len(name)-1], a.Name)
		}
		return a, nil
	}
	if !IsName(a.Name) {
		return a, fmt.Errorf("%q is not a name for a parameter: use letters, digits, - and _", a.Name)
	}
	if strings.HasPrefix(p.rest, "<") {
		var closed bool
		a.Type, p.rest, closed = strings.Cut(p.rest[1:], ">")
		if !closed {
			return a, errors.New(`"<" is not closed`)
		}
		for choice := range strings.SplitSeq(a.Type, "|") {
			if !IsName(choice) {
				return a, fmt.Errorf("<%s> is neither a type nor a list of choices", a.Type)
			}
		}
	}
	if a.IsGroup() {
		if a.Type != "" {
			return a, errors.New(":group takes no type")
		}
		a.Type = GroupParam
	}
	return a, nil
}

// IsName reports whether s can name a parameter or a type.
func IsName(s string) bool {
	return s != "" && strings.Trim(Lower(s), "abcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}

// paramNames returns the parameters in pieces. A name may recur only across the
// alternatives of one clause, and there it must keep its type.
func paramNames(pieces []Piece) ([]*Piece, error) {
	all := make([]*Piece, 0, len(pieces))
	find := func(name string) int { return slices.IndexFunc(all, func(a *Piece) bool { return a.Name == name }) }
	for i := range pieces {
		a, earlier := &pieces[i], len(all)
		var own []*Piece
		if a.Kind == Param || a.Kind == Rest {
			own = []*Piece{a}
		}
		for _, part := range a.Parts {
			names, err := paramNames(part)
			if err != nil {
				return nil, err
			}
			own = append(own, names...)
		}
		for _, b := range own {
			switch at := find(b.Name); {
			case at < 0:
				all = append(all, b)
			case at < earlier:
				return nil, fmt.Errorf("the name %q is used twice", b.Name)
			case all[at].Type != b.Type || all[at].Kind != b.Kind:
				return nil, fmt.Errorf("%s and %s share a name", all[at], b)
			}
		}
	}
	return all, nil
}

// checkOrder refuses pieces that could never match: anything after a
// catch-all, and a keyword that an earlier clause already claims.
func checkOrder(pieces []Piece, last bool) error {
	keywords := map[string]bool{}
	for i, a := range pieces {
		final := last && i == len(pieces)-1
		if a.Kind == Rest && !final {
			return fmt.Errorf("%s must come last", a)
		}
		if !a.IsKeyword() {
			clear(keywords)
		}
		for _, part := range a.Parts {
			if err := checkOrder(part, final); err != nil {
				return err
			}
			if word := Lower(part[0].Name); a.IsKeyword() {
				if keywords[word] {
					return fmt.Errorf("two clauses begin with %q", word)
				}
				keywords[word] = true
			}
		}
	}
	return nil
}
