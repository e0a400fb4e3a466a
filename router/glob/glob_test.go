package glob

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, tt := range []struct {
		pattern, text string
		want          bool
	}{
		{"", "", true},
		{"*", "", true},
		{"?", "", false},
		{"a*c", "abcbc", true},
		{"a*c", "abcb", false},
		{"*a*b", "xaxab", true},
		{"h[ae]y", "hey", true},
		{"h[^ae]y", "hey", false},
		{"[c-a]", "b", true},
		{`[\]]`, "]", true},
		{"[ab", "b", true},
		{"[]", "]", false},
		{`a\*`, "a*", true},
		{`a\*`, "ab", false},
		{`a\`, `a\`, true},
		// With backtracking at every star this would never end.
		{strings.Repeat("a*", 200) + "b", strings.Repeat("a", 5000), false},
	} {
		if got := Match(tt.pattern, tt.text); got != tt.want {
			t.Errorf("Match(%.20q, %.20q) = %v", tt.pattern, tt.text, got)
		}
	}
}
