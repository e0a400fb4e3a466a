package router

import "github.com/respmux/respmux/internal/request/routing"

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
func (a Arg) String() string { return a.piece().String() }

func (a Arg) piece() routing.Piece {
	p := routing.Piece{Kind: routing.Kind(a.Kind), Name: a.Name, Type: a.Type}
	for _, part := range a.Parts {
		pieces := make([]routing.Piece, len(part))
		for i, inner := range part {
			pieces[i] = inner.piece()
		}
		p.Parts = append(p.Parts, pieces)
	}
	return p
}

func argsOf(pieces []routing.Piece) []Arg {
	args := make([]Arg, len(pieces))
	for i, p := range pieces {
		args[i] = Arg{Kind: ArgKind(p.Kind), Name: p.Name, Type: p.Type}
		for _, part := range p.Parts {
			args[i].Parts = append(args[i].Parts, argsOf(part))
		}
	}
	return args
}
