package oracle

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/router"
)

// findings holds the shortest example of each kind of difference.
type findings map[string]*finding

type finding struct {
	count   int
	example string
}

var (
	quoted    = regexp.MustCompile(`'[^']*'|option .*`)
	plainWord = regexp.MustCompile(`^[!#-&(-\[\]-~]+$`)
)

// add records that a step's replies differ or, given m, that a key then does.
func (f findings) add(s *step, m *mismatch) {
	var commands [][]string
	if s.resp3() {
		commands = append(commands, []string{"hello", "3"})
	}
	for _, key := range s.named() {
		commands = append(commands, s.before(key).rebuild(key)...)
	}
	commands = append(commands, s.words)
	kind, r := s.name+": reply", s.replies
	if m != nil {
		kind, r, commands = s.name+": then "+m.probe[0], m.replies, append(commands, m.probe)
	}
	var b strings.Builder
	for _, words := range commands {
		fmt.Fprintf(&b, "> %s\n", clip(line(words), 0))
	}
	want, got := r.redis.String(), r.ours.String()
	at := 0
	for at < min(len(want), len(got)) && want[at] == got[at] {
		at++
	}
	fmt.Fprintf(&b, "redis: %s\n ours: %s\n(-seed %d -rounds 1)", clip(want, at), clip(got, at), s.seed)
	f.note(fmt.Sprintf("%s: %s, not %s", kind, outline(r.ours), outline(r.redis)), b.String())
}

func (f findings) note(kind, example string) {
	if f[kind] == nil {
		f[kind] = &finding{example: example}
	}
	f[kind].count++
	if len(example) < len(f[kind].example) {
		f[kind].example = example
	}
}

func (f findings) report(t *testing.T) {
	for _, kind := range slices.Sorted(maps.Keys(f)) {
		t.Errorf("%s (%d times)\n%s", kind, f[kind].count, f[kind].example)
	}
}

// outline is what replies of one kind have in common.
func outline(r router.Reply) string {
	if r.Kind == router.KindError {
		return fmt.Sprintf("%.40q", quoted.ReplaceAllString(r.Text, "_"))
	}
	return "a value"
}

// clip shortens a long text to the part around an offset.
func clip(text string, around int) string {
	if around > 200 {
		text = "..." + text[around-60:]
	}
	if len(text) > 260 {
		text = fmt.Sprintf("%s... (%d more bytes)", text[:240], len(text)-240)
	}
	return text
}

// line writes a command as it is typed in a transcript.
func line(words []string) string {
	typed := slices.Clone(words)
	for i, w := range words {
		if !plainWord.MatchString(w) {
			typed[i] = strconv.Quote(w)
		}
	}
	return strings.Join(typed, " ")
}
