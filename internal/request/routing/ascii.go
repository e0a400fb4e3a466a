package routing

// Literals fold ASCII letters only. The standard library's folding would let
// the Kelvin sign spell "keys".

func lowerByte(c byte) byte {
	if c-'A' < 26 {
		return c + ('a' - 'A')
	}
	return c
}

// Lower returns s in lower case.
func Lower[S string | []byte](s S) string {
	b := make([]byte, len(s))
	for i := range b {
		b[i] = lowerByte(s[i])
	}
	return string(b)
}

// EqualFold reports whether word spells literal, in any letter case.
func EqualFold[S string | []byte](word S, literal string) bool {
	if len(word) != len(literal) {
		return false
	}
	for i := range len(literal) {
		if lowerByte(word[i]) != lowerByte(literal[i]) {
			return false
		}
	}
	return true
}
