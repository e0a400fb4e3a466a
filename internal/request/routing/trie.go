package routing

import (
	"slices"

	"github.com/armon/go-radix"
)

// A node of the trie stands for the words matched so far. The trie holds the
// head of each form, one edge for each word; the form's tail is matched at the
// node where its head ends.
type node struct {
	literals *radix.Tree // lower-case word → *node
	longest  int         // length of the longest literal
	short    shortLiterals
	param    *node
	forms    []*Form
}

func (n *node) insert(f *Form) {
	for _, a := range f.Pieces[:len(f.head)] {
		if a.Kind == Param {
			if n.param == nil {
				n.param = new(node)
			}
			n = n.param
			continue
		}
		child := n.literal([]byte(a.Name))
		if child == nil {
			if n.literals == nil {
				n.literals = radix.New()
			}
			child = new(node)
			n.literals.Insert(Lower(a.Name), child)
			if len(a.Name) <= maxShort {
				n.short.add(shortKey(a.Name), child)
			}
			n.longest = max(n.longest, len(a.Name))
		}
		n = child
	}
	n.forms = append(n.forms, f)
}

// literal follows the edge that word spells, if there is one.
func (n *node) literal(word []byte) *node {
	if len(word) > n.longest || n.literals == nil {
		return nil
	}
	if len(word) <= maxShort {
		return n.short.get(shortKey(word))
	}
	var stack [32]byte // the compiler keeps a string this short off the heap
	folded := stack[:0]
	for _, c := range word {
		folded = append(folded, lowerByte(c))
	}
	child, _ := n.literals.Get(string(folded))
	next, _ := child.(*node)
	return next
}

// find returns the most specific form that matches the words, of which n has
// taken the first at, and leaves its marks in m.
func (n *node) find(m *matcher, at int) (best *Form) {
	for at < len(m.words) && n.literals == nil && n.forms == nil && n.param != nil {
		n, at = n.param, at+1 // there is no choice to come back to
	}
	if at < len(m.words) {
		if child := n.literal(m.words[at]); child != nil {
			best = child.find(m, at+1)
		}
		if best == nil && n.param != nil {
			best = n.param.find(m, at+1)
		}
	}
	for _, f := range n.forms {
		switch {
		case len(m.words) < f.MinWords || len(m.words) > f.maxWords:
		case best != nil:
			best = m.better(best, f)
		case m.fits(f):
			best = f
		}
	}
	return best
}

// better returns whichever of best, which matches, and rival is more specific.
func (m *matcher) better(best, rival *Form) *Form {
	var stack [64]byte
	saved := append(stack[:0], m.marks...)
	if m.fits(rival) {
		// Registration refuses the ties that it can find. Any other must still
		// not depend on the order of registration.
		c := compareFit(rival, m.marks, best, saved)
		if c < 0 || c == 0 && rival.Pattern < best.Pattern {
			return rival
		}
	}
	copy(m.marks, saved)
	return best
}

// nextWords lists the literals that may follow n.
func (n *node) nextWords() (words []string) {
	if n.literals != nil {
		n.literals.Walk(func(word string, _ any) bool {
			words = append(words, word)
			return false
		})
	}
	return words
}

// Ambiguous reports whether some command matches a and b equally well. Types do
// not tell routes apart.
func Ambiguous(a, b *Form) bool {
	for i := range min(len(a.head), len(b.head)) {
		if x, y := a.Pieces[i], b.Pieces[i]; x.Kind != y.Kind || x.Kind == Literal && !EqualFold(x.Name, y.Name) {
			return false
		}
	}
	return slices.ContainsFunc(slices.Concat(samples(a.Pieces), samples(b.Pieces)), func(words [][]byte) bool {
		x := matcher{words: words, marks: make([]byte, len(words)), shapeOnly: true}
		y := matcher{words: words, marks: make([]byte, len(words)), shapeOnly: true}
		return x.fitsWhole(a) && y.fitsWhole(b) && compareFit(a, x.marks, b, y.marks) == 0
	})
}

// Overlap reports whether some command matches both a and b.
func Overlap(a, b *Form) bool {
	return slices.ContainsFunc(slices.Concat(samples(a.Pieces), samples(b.Pieces)), func(words [][]byte) bool {
		return a.fitsShape(words) && b.fitsShape(words)
	})
}

func (f *Form) fitsShape(words [][]byte) bool {
	for i := range min(len(f.head), len(words)) {
		if f.Pieces[i].Kind == Literal && !EqualFold(f.Pieces[i].Name, string(words[i])) {
			return false
		}
	}
	m := matcher{words: words, marks: make([]byte, len(words)), shapeOnly: true}
	return m.fitsWhole(f)
}

// samples returns commands that pieces matches, with an empty word for each
// parameter: every mix of clauses and small repeat counts, up to a limit.
func samples(pieces []Piece) [][][]byte {
	const maxSamples, maxCount = 512, 6
	all := [][][]byte{nil}
	for _, a := range pieces {
		var endings [][][]byte
		switch a.Kind {
		case Literal:
			endings = [][][]byte{{[]byte(a.Name)}}
		case Param:
			endings = [][][]byte{{nil}}
		case Rest, Tuple:
			once := [][]byte{nil}
			if a.Kind == Tuple {
				once = samples(a.Parts[0])[0]
			}
			for n := 1; n <= maxCount; n++ {
				endings = append(endings, slices.Repeat(once, n))
			}
		case Optional:
			endings = [][][]byte{nil}
			for _, part := range a.Parts {
				endings = append(endings, samples(part)...)
			}
		}
		var longer [][][]byte
		for i, start := range all {
			for j, ending := range endings {
				if i == 0 || j == 0 || len(longer) < maxSamples {
					longer = append(longer, slices.Concat(start, ending))
				}
			}
		}
		all = longer
	}
	return all
}
