package resp_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/resp"
)

func smallParser() *resp.Parser {
	return &resp.Parser{Limits: resp.RequestLimits{WordSize: 200, Words: 12, InlineSize: 60, CommandSize: 300}}
}

// parseInPieces gives the parser step bytes at a time, and describes the
// commands and the error that it finds.
func parseInPieces(p *resp.Parser, input []byte, step int) (commands [][][]byte, summary string) {
	var buf []byte
	var found []string
	for piece := range slices.Chunk(input, step) {
		buf = append(buf, piece...)
		for {
			words, n, err := p.Parse(nil, buf)
			if err != nil {
				return commands, strings.Join(append(found, err.Error()), " ")
			}
			if n == 0 {
				break
			}
			buf = buf[n:]
			if len(words) > 0 {
				commands, found = append(commands, words), append(found, fmt.Sprintf("%q", words))
			}
		}
	}
	return commands, strings.Join(found, " ")
}

func requestCases() []struct{ name, input, want string } {
	const bad = "Protocol error: "
	long := strings.Repeat("x", 200)
	return []struct{ name, input, want string }{
		{"array", "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n", `["GET" "k"]`},
		{"binary and empty words", "*2\r\n$4\r\n\r\n\x00*\r\n$0\r\n\r\n", `["\r\n\x00*" ""]`},
		{"longest word", "*1\r\n$200\r\n" + long + "\r\n", `["` + long + `"]`},
		{"empty arrays and lines", "*0\r\n*-1\r\n\r\n \n*1\r\n$1\r\na\r\n", `["a"]`},
		{"unfinished", "PING\n*2\r\n$1\r\na\r\n$10\r\nabc", `["PING"]`},
		{"inline", "set  a\tb\r\nget a\n", `["set" "a" "b"] ["get" "a"]`},
		{"double quotes", `"a b" "\x41\n\"\q\xzz" "" k"e y"` + "\n", `["a b" "A\n\"qxzz" "" "ke y"]`},
		{"single quotes", `'it\'s' '\n"'` + "\r\n", `["it's" "\\n\""]`},
		{"open quote", "a\nget \"k\n", `["a"] ` + bad + "unbalanced quotes in request"},
		{"text after a quote", "get 'k'x\n", bad + "unbalanced quotes in request"},
		{"longest line", long[:60] + "\n", `["` + long[:60] + `"]`},
		{"long line", long[:61] + "\n", bad + "too big inline request"},
		{"many inline words", strings.Repeat("a ", 13) + "\n", bad + "too many words in inline request"},
		{"bad count", "*x\r\n", bad + "invalid multibulk length"},
		{"padded count", "*01\r\n", bad + "invalid multibulk length"},
		{"many words", "*13\r\n", bad + "invalid multibulk length"},
		{"endless count", "*" + strings.Repeat("1", 65536), bad + "too big mbulk count string"},
		{"endless length", "*1\r\n$" + strings.Repeat("1", 65536), bad + "too big bulk count string"},
		{"wrong type", "*1\r\n:1\r\n", bad + "expected '$', got ':'"},
		{"null word", "*1\r\n$-1\r\n", bad + "invalid bulk length"},
		{"long word", "*1\r\n$201\r\n", bad + "invalid bulk length"},
		{"overflowing length", "*1\r\n$9223372036854775807\r\n", bad + "invalid bulk length"},
		{"wrong length", "*1\r\n$1\r\nabc\r\n", bad + "expected CRLF after bulk data"},
		{
			"long command", "*2\r\n$200\r\n" + long + "\r\n$200\r\n",
			bad + "command is longer than the limit of 300 bytes of pending input",
		},
	}
}

func TestRequestsParseAlikeHoweverTheyAreCut(t *testing.T) {
	for _, tc := range requestCases() {
		for _, step := range []int{1, 2, 3, 7, len(tc.input)} {
			if _, got := parseInPieces(smallParser(), []byte(tc.input), step); got != tc.want {
				t.Errorf("%s, in pieces of %d: got %s, want %s", tc.name, step, got, tc.want)
			}
		}
	}
}

func TestParserDoesNotRevisitWordsUntilTheCommandIsWhole(t *testing.T) {
	p := smallParser()
	if _, n, err := p.Parse(nil, []byte("*3\r\n$1\r\na\r\n")); n != 0 || err != nil {
		t.Fatal(n, err)
	}
	// Had it started again, the damage to the first word would be an error.
	if _, n, err := p.Parse(nil, []byte("*3\r\n???????$1\r\nb\r\n$5\r\n")); n != 0 || err != nil {
		t.Fatal(n, err)
	}
	if p.Size() != 29 {
		t.Errorf("Size() = %d, want 29", p.Size())
	}
}

func TestSplitLineLeavesItsInputAlone(t *testing.T) {
	const text = `set "a\x20b" c`
	line := []byte(text)
	words, err := resp.SplitLine(line)
	if got := fmt.Sprintf("%q", words); err != nil || got != `["set" "a b" "c"]` || string(line) != text {
		t.Errorf("got %s, %v; the line is now %q", got, err, line)
	}
}

func FuzzParser(f *testing.F) {
	for _, tc := range requestCases() {
		if len(tc.input) < 1000 {
			f.Add([]byte(tc.input), uint8(0))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		commands, whole := parseInPieces(smallParser(), input, len(input)+1)
		if _, cut := parseInPieces(smallParser(), input, int(step)+1); cut != whole {
			t.Fatalf("whole: %s\nin pieces: %s", whole, cut)
		}
		for _, words := range commands {
			encoded := fmt.Appendf(nil, "*%d\r\n", len(words))
			for _, word := range words {
				encoded = fmt.Appendf(encoded, "$%d\r\n%s\r\n", len(word), word)
			}
			again, n, err := smallParser().Parse(nil, encoded)
			if err != nil || n != len(encoded) || !slices.EqualFunc(again, words, bytes.Equal) {
				t.Fatalf("%q came back as %q, %v", words, again, err)
			}
		}
	})
}
