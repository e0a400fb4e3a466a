package resp_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/resp"
)

func TestStrictParsingTellsDamageFromAnUnfinishedCommand(t *testing.T) {
	whole := "*2\r\n$3\r\nGET\r\n$100\r\n" + strings.Repeat("k", 100) + "\r\n"
	if words, n, err := resp.ParseStrict(nil, []byte(whole+"*1")); len(words) != 2 || n != len(whole) || err != nil {
		t.Errorf("got %q, %d, %v", words, n, err)
	}
	unfinished := []string{"*1\r\n$999999999999\r\nx", "*999999999999\r\n"}
	for end := range len(whole) {
		unfinished = append(unfinished, whole[:end])
	}
	for _, input := range unfinished {
		if words, n, err := resp.ParseStrict(nil, []byte(input)); len(words) != 0 || n != 0 || err != nil {
			t.Errorf("%q: got %q, %d, %v, want it unfinished", input, words, n, err)
		}
	}
	for _, input := range []string{
		"PING\r\n", "\r\n", "*0\r\n", "*-1\r\n", "*\r\n", "*1\x00", "*1\r\n:1\r\n", "*1\r\n$-1\r\n", "*1\r\n$1x",
		"*1\r\n$1\rx", "*1\r\n$1\r\nabc", "*1\r\n$1234567890123",
	} {
		if _, n, err := resp.ParseStrict(nil, []byte(input)); n != 0 || !errors.Is(err, resp.ErrMalformed) {
			t.Errorf("%q: got %d, %v, want ErrMalformed", input, n, err)
		}
	}
}
