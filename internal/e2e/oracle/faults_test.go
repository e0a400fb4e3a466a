package oracle

import (
	"maps"
	"slices"
)

// A repair takes one possible fault out of a draft, and adds none.
type repair func(draft) draft

func repairsOf(d draft) (repairs []repair) {
	clauses := map[int]bool{}
	for i, w := range d {
		if w.text != w.tame {
			repairs = append(repairs, func(d draft) draft { d[i].text = d[i].tame; return d })
		}
		for _, id := range w.clauses {
			clauses[id] = true
		}
	}
	if slices.ContainsFunc(d, func(w word) bool { return w.dropped }) {
		repairs = append(repairs, func(d draft) draft {
			for i := range d {
				d[i].dropped = false
			}
			return d
		})
	}
	// These come last, since they move words.
	for _, id := range slices.Sorted(maps.Keys(clauses)) {
		repairs = append(repairs, func(d draft) draft {
			return slices.DeleteFunc(d, func(w word) bool { return slices.Contains(w.clauses, id) })
		})
	}
	return repairs
}

// variants returns the command with all but a few of its repairs made, the most
// repaired first, and with just one or none made.
func variants(d draft) (all [][]string) {
	repairs, seen := repairsOf(d), map[string]bool{}
	add := func(made func(i int) bool) {
		v := slices.Clone(d)
		for i, repair := range repairs {
			if made(i) {
				v = repair(v)
			}
		}
		if words := v.words(); !seen[line(words)] {
			seen[line(words)], all = true, append(all, words)
		}
	}
	for only := -1; only < len(repairs); only++ {
		add(func(i int) bool { return i == only })
	}
	var choose func(kept []int, from, more int)
	choose = func(kept []int, from, more int) {
		if more == 0 {
			add(func(i int) bool { return !slices.Contains(kept, i) })
			return
		}
		for i := from; i < len(repairs); i++ {
			choose(append(kept, i), i+1, more-1)
		}
	}
	for kept := range 5 {
		choose(nil, 0, kept)
	}
	return all
}

// untangled separates the faults of a word that is missing from the middle of a
// command: the words that move up are bad values in their new places, and the
// rest is out of order. Each form keeps just one of those faults.
func untangled(d draft) (forms []draft) {
	gap := slices.IndexFunc(d, func(w word) bool { return w.dropped })
	for i := gap; gap >= 0 && i < min(gap+2, len(d)-1) && !d[i+1].dropped; i++ {
		badValue := slices.Clone(d)
		badValue[gap].dropped, badValue[gap].text = false, d[gap].tame
		badOrder := slices.Clone(badValue)
		badValue[i].text, badOrder[i+1].dropped = d[i+1].text, true
		forms = append(forms, badValue, badOrder)
	}
	return forms
}

// bothFaultsReal reports whether two different errors each name a fault that the
// command has. It tries the command with other faults repaired, and with its
// keys as they are, absent and of the right type, until it has seen the servers
// agree on each of the two errors.
func (s *step) bothFaultsReal(c *command, d draft) bool {
	typ, ok := typeFor(c)
	if !ok {
		typ = valueTypes()[1] // a list, which SORT takes too
	}
	var asIs, rightType [][]string
	for _, key := range s.named() {
		asIs = append(asIs, s.before(key).rebuild(key)...)
	}
	for _, w := range d {
		if w.isKey && s.shared[typ.add] != nil {
			rightType = append(rightType, append([]string{typ.add, w.text}, typ.sample...))
		}
	}
	unproved := map[string]bool{s.redis.Text: true, s.ours.Text: true}
	tries := variants(d)
	for _, form := range untangled(d) {
		tries = append(tries, variants(form)...)
	}
	for _, words := range tries {
		if s.hints.harmful(c.name, words) {
			continue
		}
		for _, keys := range [][][]string{nil, rightType, asIs} {
			all := s.scratch.both(slices.Concat([][]string{{"flushall"}}, keys, [][]string{words})...)
			if last := all[len(all)-1]; last.equal() && last.redis.Err() != nil {
				delete(unproved, last.redis.Text)
			}
			if len(unproved) == 0 {
				return true
			}
		}
	}
	return false
}
