package router

import (
	"fmt"
	"math"
	"slices"
)

// A form is a route's pattern in one dialect, compiled for matching.
type form struct {
	id      int32 // how a dispatch.Request refers to it
	route   *Route
	dialect Dialect
	args    []Arg

	// Matching marks each word with the index of its slot. Slot 0 stands for a
	// word that matched nothing.
	slots []slot
	head  []byte // the marks of the words that always come first
	tail  *step  // what follows them

	minWords, maxWords int
	groupAt            int  // position of the :group word, or -1
	keyAt              int  // position of the first key, if that is fixed, or -1
	typedHead          bool // some word of the head needs converting
	hasRest            bool
	hasKeywords        bool
	clauses            uint8
}

// A slot is a named piece of a pattern.
type slot struct {
	name string
	kind ArgKind
	at   int        // position in the head, or -1
	typ  *paramType // nil if any word will do
	key  bool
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

// compile builds the form of a route. It fails if a type is unknown.
func compile(route *Route, dialect Dialect, args []Arg, types typeScope) (*form, error) {
	if dialect == RedisDialect {
		args = slices.DeleteFunc(slices.Clone(args), Arg.isGroup)
	}
	f := &form{route: route, dialect: dialect, args: args, slots: []slot{{at: -1}}}
	if err := f.declare(args, types); err != nil {
		return nil, err
	}
	head := args[:headLen(args)]
	f.head = f.marksOf(head)
	for i, mark := range f.head {
		f.slots[mark].at = i
		f.typedHead = f.typedHead || f.slots[mark].typ != nil
	}
	f.tail = f.link(args[len(head):], nil)
	f.groupAt = slices.IndexFunc(head, Arg.isGroup)
	f.keyAt = slices.IndexFunc(head, func(a Arg) bool { return a.Type == keyType })
	f.minWords, f.maxWords = wordRange(args)
	return f, nil
}

// declare gives each named piece a slot.
func (f *form) declare(args []Arg, types typeScope) error {
	for _, a := range args {
		for _, part := range a.Parts {
			if err := f.declare(part, types); err != nil {
				return err
			}
		}
		if a.Parts != nil || f.markOf(a) != 0 {
			continue
		}
		s := slot{name: a.Name, kind: a.Kind, at: -1, key: a.Type == keyType}
		if a.Type != "" && !s.key && !a.isGroup() {
			s.typ = types.find(a.Type)
			if s.typ == nil {
				return fmt.Errorf("unknown type <%s>: add it with router.AddType first", a.Type)
			}
		}
		f.hasRest = f.hasRest || a.Kind == ArgRest
		f.slots = append(f.slots, s)
	}
	return nil
}

func (f *form) markOf(a Arg) byte {
	return byte(max(0, slices.IndexFunc(f.slots, func(s slot) bool { return s.name == a.Name && s.kind == a.Kind })))
}

func (f *form) marksOf(args []Arg) []byte {
	marks := make([]byte, len(args))
	for i, a := range args {
		marks[i] = f.markOf(a)
	}
	return marks
}

// link returns the step that matches args and then goes on to next.
func (f *form) link(args []Arg, next *step) *step {
	if len(args) == 0 {
		return next
	}
	s, n := new(step), 1
	switch a := args[0]; {
	case a.isWord():
		n = headLen(args)
		s.op, s.marks = opWords, f.marksOf(args[:n])
	case a.Kind == ArgTuple:
		s.op, s.marks = opTuple, f.marksOf(a.Parts[0])
	case a.Kind == ArgRest:
		s.op, s.marks = opRest, f.marksOf(args[:1])
	case a.isKeyword():
		for n < len(args) && args[n].isKeyword() {
			n++
		}
		s.op, f.hasKeywords = opKeywords, true
	default:
		s.op = opOptional
	}
	s.next = f.link(args[n:], next)
	switch s.op {
	case opKeywords:
		s.choices = f.choicesOf(args[:n], s)
	case opOptional:
		s.choices = f.choicesOf(args[:n], s.next)
	}
	return s
}

func (f *form) choicesOf(clauses []Arg, next *step) (choices []choice) {
	for _, a := range clauses {
		clause := f.clauses
		f.clauses++
		for _, kind := range []ArgKind{ArgLiteral, ArgParam, ArgTuple, ArgRest} {
			for i, part := range a.Parts {
				if part[0].Kind == kind {
					c := choice{clause: clause, alternative: uint8(i + 1), first: f.link(part, next)}
					if kind == ArgLiteral {
						c.keyword = part[0].Name
					}
					choices = append(choices, c)
				}
			}
		}
	}
	return choices
}

// wordRange returns the fewest and the most words that args can match.
func wordRange(args []Arg) (least, most int) {
	for _, a := range args {
		switch {
		case a.isWord():
			least, most = least+1, most+1
		case a.Kind == ArgRest:
			least, most = least+1, unbounded
		case a.Kind == ArgTuple:
			least, most = least+len(a.Parts[0]), unbounded
		case a.isKeyword():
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
