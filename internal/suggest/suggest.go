// Package suggest finds the name that a user probably meant.
package suggest

import "slices"

// Nearest returns the one of known that typed is most like, or "" if it is like none.
// The measure is Dice's coefficient, which forgives a missing or misplaced word as well
// as a typo.
func Nearest(typed string, known []string) (best string) {
	ours, most := appendPairs(nil, typed), 0.0
	var theirs []uint16
	for _, candidate := range known {
		theirs = appendPairs(theirs[:0], candidate)
		shared := 0
		for _, pair := range ours {
			if slices.Contains(theirs, pair) {
				shared++
			}
		}
		likeness := 2 * float64(shared) / float64(len(ours)+len(theirs))
		if likeness >= 0.5 && likeness > most {
			best, most = candidate, likeness
		}
	}
	return best
}

// appendPairs appends each distinct pair of neighbouring bytes of s, in either order.
// The two ends count as bytes.
func appendPairs(pairs []uint16, s string) []uint16 {
	s = "^" + s + "$"
	for i := range len(s) - 1 {
		pair := uint16(min(s[i], s[i+1]))<<8 | uint16(max(s[i], s[i+1]))
		if !slices.Contains(pairs, pair) {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}
