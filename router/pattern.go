package router

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// An ArgKind says what one piece of a pattern matches.
type ArgKind uint8

// The kinds of piece. Where two routes match the same word, the earlier of the
// first three wins.
const (
	ArgLiteral  ArgKind = iota // word
	ArgParam                   // :name
	ArgRest                    // *name
	ArgTuple                   // (:a :b)...
	ArgOptional                // [a|b :n]
)

// An Arg is one piece of a parsed pattern. Tools read it to describe a route,
// and must not change it.
type Arg struct {
	Kind ArgKind
	// Name is a literal's word or a parameter's name.
	Name string
	// Type is what stands between < and >, such as "int" or "left|right". It is
	// "group" for :group, and empty for a parameter that takes any word.
	Type string
	// Parts holds the alternatives of an optional clause, or the one sequence
	// that a tuple repeats.
	Parts [][]Arg
}

// String returns the piece as it is written in a pattern.
func (a Arg) String() string {
	typed := a.Name
	if a.Type != "" && !a.isGroup() {
		typed += "<" + a.Type + ">"
	}
	switch a.Kind {
	case ArgParam:
		return ":" + typed
	case ArgRest:
		return "*" + typed
	case ArgTuple:
		return "(" + formatPattern(a.Parts[0]) + ")..."
	case ArgOptional:
		alternatives := make([]string, len(a.Parts))
		for i, part := range a.Parts {
			alternatives[i] = formatPattern(part)
		}
		return "[" + strings.Join(alternatives, "|") + "]"
	}
	return a.Name
}

func (a Arg) isGroup() bool { return a.Kind == ArgParam && a.Name == groupParam }

func (a Arg) isWord() bool { return a.Kind <= ArgParam }

// isKeyword reports whether a is an optional clause that is recognised by its
// first word, and so may come in any order.
func (a Arg) isKeyword() bool {
	return a.Kind == ArgOptional &&
		!slices.ContainsFunc(a.Parts, func(part []Arg) bool { return part[0].Kind != ArgLiteral })
}

func formatPattern(args []Arg) string {
	pieces := make([]string, len(args))
	for i, a := range args {
		pieces[i] = a.String()
	}
	return strings.Join(pieces, " ")
}

const (
	groupParam = "group"
	maxPieces  = 200 // each word is marked with its piece in one byte
	maxClauses = 32
)

// parsePattern reads a pattern and checks everything about it except that its
// types exist.
func parsePattern(pattern string) ([]Arg, error) {
	p := patternParser{rest: pattern}
	args, err := p.sequence()
	if err != nil {
		return nil, err
	}
	if p.rest != "" {
		return nil, fmt.Errorf("unexpected %q", p.rest[:1])
	}
	head := headLen(args)
	if head == 0 || head == 1 && args[0].isGroup() {
		return nil, errors.New("it must begin with a literal or a parameter other than :group")
	}
	names, err := paramNames(args)
	if err != nil {
		return nil, err
	}
	if _, ok := names[groupParam]; ok && !slices.ContainsFunc(args[:head], Arg.isGroup) {
		return nil, errors.New(":group must be one required word, before any optional or repeated part")
	}
	return args, checkOrder(args, true)
}

// headLen counts the leading pieces that each match exactly one word.
func headLen(args []Arg) int {
	if i := slices.IndexFunc(args, func(a Arg) bool { return !a.isWord() }); i >= 0 {
		return i
	}
	return len(args)
}

type patternParser struct {
	rest            string
	pieces, clauses int
}

const patternSpace = " \t\r\n"

// take consumes token if it comes next.
func (p *patternParser) take(token string) (ok bool) {
	p.rest, ok = strings.CutPrefix(strings.TrimLeft(p.rest, patternSpace), token)
	return ok
}

// sequence reads pieces up to a closing bracket, a bar or the end.
func (p *patternParser) sequence() (args []Arg, err error) {
	for p.take(""); p.rest != "" && !strings.ContainsAny(p.rest[:1], "])|"); p.take("") {
		p.pieces++
		if p.pieces > maxPieces {
			return nil, fmt.Errorf("more than %d pieces", maxPieces)
		}
		var a Arg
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
		args = append(args, a)
	}
	if len(args) == 0 {
		return nil, errors.New("a word is missing")
	}
	return args, nil
}

func (p *patternParser) optional() (Arg, error) {
	a := Arg{Kind: ArgOptional}
	p.clauses++
	if p.clauses > maxClauses {
		return a, fmt.Errorf("more than %d optional clauses", maxClauses)
	}
	for more := true; more; more = p.take("|") {
		part, err := p.sequence()
		if err != nil {
			return a, err
		}
		if part[0].Kind == ArgOptional {
			return a, fmt.Errorf("a clause cannot begin with the optional %s", part[0])
		}
		a.Parts = append(a.Parts, part)
	}
	if !p.take("]") {
		return a, errors.New(`"[" is not closed`)
	}
	return a, nil
}

func (p *patternParser) tuple() (Arg, error) {
	part, err := p.sequence()
	switch {
	case err != nil:
	case !p.take(")..."):
		err = errors.New(`a tuple must end with ")..."`)
	case headLen(part) < len(part):
		err = errors.New("a tuple holds only literals and parameters")
	}
	return Arg{Kind: ArgTuple, Parts: [][]Arg{part}}, err
}

func (p *patternParser) word() (Arg, error) {
	var a Arg
	if p.take(":") {
		a.Kind = ArgParam
	} else if p.take("*") {
		a.Kind = ArgRest
	}
	end := strings.IndexAny(p.rest+" ", patternSpace+"[]()|<>")
	a.Name, p.rest = p.rest[:end], p.rest[end:]
	if a.Kind == ArgLiteral {
		if a.Name == "" || strings.HasPrefix(p.rest, "<") || strings.HasPrefix(a.Name, "...") {
			return a, fmt.Errorf("unexpected %q", a.Name+p.rest)
		}
		if name, ok := strings.CutPrefix(a.Name, "{"); ok && strings.HasSuffix(name, "}") { // as in net/http
			return a, fmt.Errorf("write a parameter as :%s, not as %s", name[:len(name)-1], a.Name)
		}
		return a, nil
	}
	if !isName(a.Name) {
		return a, fmt.Errorf("%q is not a name for a parameter: use letters, digits, - and _", a.Name)
	}
	if strings.HasPrefix(p.rest, "<") {
		var closed bool
		a.Type, p.rest, closed = strings.Cut(p.rest[1:], ">")
		if !closed {
			return a, errors.New(`"<" is not closed`)
		}
		for choice := range strings.SplitSeq(a.Type, "|") {
			if !isName(choice) {
				return a, fmt.Errorf("<%s> is neither a type nor a list of choices", a.Type)
			}
		}
	}
	if a.isGroup() {
		if a.Type != "" {
			return a, errors.New(":group takes no type")
		}
		a.Type = groupParam
	}
	return a, nil
}

func isName(s string) bool {
	return s != "" && strings.Trim(lower(s), "abcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}

// paramNames returns the parameters in args. A name may recur only across the
// alternatives of one clause, and there it must keep its type.
func paramNames(args []Arg) (map[string]Arg, error) {
	all := map[string]Arg{}
	for _, a := range args {
		own := map[string]Arg{}
		if a.Kind == ArgParam || a.Kind == ArgRest {
			own[a.Name] = a
		}
		for _, part := range a.Parts {
			names, err := paramNames(part)
			if err != nil {
				return nil, err
			}
			for name, b := range names {
				if other, ok := own[name]; ok && (other.Type != b.Type || other.Kind != b.Kind) {
					return nil, fmt.Errorf("%s and %s share a name", other, b)
				}
				own[name] = b
			}
		}
		for name, b := range own {
			if _, ok := all[name]; ok {
				return nil, fmt.Errorf("the name %q is used twice", name)
			}
			all[name] = b
		}
	}
	return all, nil
}

// checkOrder refuses pieces that could never match: anything after a
// catch-all, and a keyword that an earlier clause already claims.
func checkOrder(args []Arg, last bool) error {
	keywords := map[string]bool{}
	for i, a := range args {
		final := last && i == len(args)-1
		if a.Kind == ArgRest && !final {
			return fmt.Errorf("%s must come last", a)
		}
		if !a.isKeyword() {
			clear(keywords)
		}
		for _, part := range a.Parts {
			if err := checkOrder(part, final); err != nil {
				return err
			}
			if word := lower(part[0].Name); a.isKeyword() {
				if keywords[word] {
					return fmt.Errorf("two clauses begin with %q", word)
				}
				keywords[word] = true
			}
		}
	}
	return nil
}
