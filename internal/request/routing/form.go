package routing

import (
	"fmt"
	"math"
	"slices"
)

// A Form is a route's pattern in one dialect, compiled for matching.
type Form struct {
	ID      int32  // the caller's own number for it
	Pattern string // the route's, in all dialects
	Name    string // such as "get" or "config|set"; empty unless it begins with a literal
	Pieces  []Piece
	// Mismatch, if it is set, may replace the error for words that do not fit. It is given
	// the first of them, or nil if the words ran out.
	Mismatch func(word []byte) error

	// Matching marks each word with the index of its slot. Slot 0 stands for a
	// word that matched nothing.
	Slots []Slot
	head  []byte // the marks of the words that always come first
	tail  *step  // what follows them

	MinWords, maxWords int
	GroupAt            int  // position of the :group word, or -1
	KeyAt              int  // position of the first key, if that is fixed, or -1
	HasOneKey          bool // and no other word can be a key
	typedHead          bool // some word of the head needs converting
	groupOmitted       bool
	hasRest            bool
	hasKeywords        bool
	clauses            uint8
}

// A Type checks and converts the word of a parameter.
type Type struct {
	Check   func(word []byte) error
	Parse   any      // func([]byte) (T, error)
	Choices []string // of <left|right>
}

// KeyType is the type of a parameter that names a key.
const KeyType = "key"

// A Slot is a named piece of a pattern.
type Slot struct {
	Name string
	Kind Kind
	At   int   // position in the head, or -1
	Type *Type // nil if any word will do
	Key  bool
}

// A step is a state of the matcher. The nil step accepts the end of the words.
type step struct {
	op      op
	marks   []byte   // opWords, opTuple, opRest
	choices []choice // opKeywords, opOptional
	next    *step
}

type op uint8

const (
	opWords    op = iota // each of marks, once
	opTuple              // marks, one or more times
	opRest               // all remaining words
	opKeywords           // any of the choices, which lead back here
	opOptional           // at most one of the choices, which lead to next
)

// A choice is one alternative of an optional clause.
type choice struct {
	clause, alternative uint8  // alternatives count from 1
	keyword             string // its first word, if that is a literal
	first               *step
}

const unbounded = math.MaxInt32

// Compile builds the form of a pattern, with or without its :group word. It fails if
// types returns nil for one of them.
func Compile(pieces []Piece, omitGroup bool, types func(name string) *Type) (*Form, error) {
	f := &Form{Pattern: Format(pieces), Name: commandName(pieces), Slots: append(make([]Slot, 0, countNamed(pieces)+1), Slot{At: -1})}
	if omitGroup && slices.ContainsFunc(pieces, Piece.IsGroup) {
		pieces, f.groupOmitted = slices.DeleteFunc(slices.Clone(pieces), Piece.IsGroup), true
	}
	f.Pieces = pieces
	if err := f.declare(pieces, types); err != nil {
		return nil, err
	}
	head := pieces[:headLen(pieces)]
	f.head = f.marksOf(head)
	for i, mark := range f.head {
		f.Slots[mark].At = i
		f.typedHead = f.typedHead || f.Slots[mark].Type != nil
	}
	f.tail = f.link(pieces[len(head):], nil)
	f.GroupAt = slices.IndexFunc(head, Piece.IsGroup)
	f.KeyAt = slices.IndexFunc(head, func(a Piece) bool { return a.Type == KeyType })
	f.HasOneKey = f.KeyAt >= 0 && !slices.ContainsFunc(f.Slots, func(s Slot) bool { return s.Key && s.At != f.KeyAt })
	f.MinWords, f.maxWords = wordRange(pieces)
	return f, nil
}

func countNamed(pieces []Piece) (n int) {
	for _, a := range pieces {
		for _, part := range a.Parts {
			n += countNamed(part)
		}
		if a.Parts == nil {
			n++
		}
	}
	return n
}

// Arity returns Redis's measure: the number of words, or minus the least number if there
// may be more.
func (f *Form) Arity() int {
	if f.MinWords < f.maxWords {
		return -f.MinWords
	}
	return f.MinWords
}

// declare gives each named piece a slot.
func (f *Form) declare(pieces []Piece, types func(name string) *Type) error {
	for _, a := range pieces {
		for _, part := range a.Parts {
			if err := f.declare(part, types); err != nil {
				return err
			}
		}
		if a.Parts != nil || f.markOf(a) != 0 {
			continue
		}
		s := Slot{Name: a.Name, Kind: a.Kind, At: -1, Key: a.Type == KeyType}
		if a.Type != "" && !s.Key && !a.IsGroup() {
			s.Type = types(a.Type)
			if s.Type == nil {
				return fmt.Errorf("unknown type <%s>: add it with router.AddType first", a.Type)
			}
		}
		f.hasRest = f.hasRest || a.Kind == Rest
		f.Slots = append(f.Slots, s)
	}
	return nil
}

func (f *Form) markOf(a Piece) byte {
	return byte(max(0, slices.IndexFunc(f.Slots, func(s Slot) bool { return s.Name == a.Name && s.Kind == a.Kind })))
}

func (f *Form) marksOf(pieces []Piece) []byte {
	marks := make([]byte, len(pieces))
	for i, a := range pieces {
		marks[i] = f.markOf(a)
	}
	return marks
}

// link returns the step that matches pieces and then goes on to next.
func (f *Form) link(pieces []Piece, next *step) *step {
	if len(pieces) == 0 {
		return next
	}
	s, n := new(step), 1
	switch a := pieces[0]; {
	case a.isWord():
		n = headLen(pieces)
		s.op, s.marks = opWords, f.marksOf(pieces[:n])
	case a.Kind == Tuple:
		s.op, s.marks = opTuple, f.marksOf(a.Parts[0])
	case a.Kind == Rest:
		s.op, s.marks = opRest, f.marksOf(pieces[:1])
	case a.IsKeyword():
		for n < len(pieces) && pieces[n].IsKeyword() {
			n++
		}
		s.op, f.hasKeywords = opKeywords, true
	default:
		s.op = opOptional
	}
	s.next = f.link(pieces[n:], next)
	switch s.op {
	case opKeywords:
		s.choices = f.choicesOf(pieces[:n], s)
	case opOptional:
		s.choices = f.choicesOf(pieces[:n], s.next)
	}
	return s
}

func (f *Form) choicesOf(clauses []Piece, next *step) (choices []choice) {
	for _, a := range clauses {
		clause := f.clauses
		f.clauses++
		for _, kind := range []Kind{Literal, Param, Tuple, Rest} {
			for i, part := range a.Parts {
				if part[0].Kind == kind {
					c := choice{clause: clause, alternative: uint8(i + 1), first: f.link(part, next)}
					if kind == Literal {
						c.keyword = part[0].Name
					}
					choices = append(choices, c)
				}
			}
		}
	}
	return choices
}

// wordRange returns the fewest and the most words that pieces can match.
func wordRange(pieces []Piece) (least, most int) {
	for _, a := range pieces {
		switch {
		case a.isWord():
			least, most = least+1, most+1
		case a.Kind == Rest:
			least, most = least+1, unbounded
		case a.Kind == Tuple:
			least, most = least+len(a.Parts[0]), unbounded
		case a.IsKeyword():
			most = unbounded // as in Redis, an option may be repeated
		default:
			longest := 0
			for _, part := range a.Parts {
				_, n := wordRange(part)
				longest = max(longest, n)
			}
			most += longest
		}
	}
	return least, min(most, unbounded)
}

// commandName returns the name of the command that pieces spell.
func commandName(pieces []Piece) string {
	switch {
	case pieces[0].Kind != Literal:
		return ""
	case len(pieces) > 1 && pieces[1].Kind == Literal:
		return Lower(pieces[0].Name + "|" + pieces[1].Name)
	}
	return Lower(pieces[0].Name)
}
