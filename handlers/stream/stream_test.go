package stream_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTranscripts(t *testing.T) { standard.Transcripts(t) }

func TestABlockedReadEnds(t *testing.T) {
	const entry = `[["s" [["2-0" ["f" "w"]]]]]`
	for _, c := range []struct{ read, then, want string }{
		{"xread block 0 streams other s 0 $", "xadd s 2 f w", entry},
		{"xreadgroup group g c block 0 streams s >", "xadd s 2 f w", entry},
		{"xreadgroup group g c block 0 streams s >", "xgroup setid s g 0", `[["s" [["1-0" ["f" "v"]]]]]`},
		{"xreadgroup group g c block 0 streams s >", "xgroup destroy s g", "(error) NOGROUP the consumer group this client was blocked on no longer exists"},
		{"xreadgroup group g c block 0 streams s >", "del s", "(error) UNBLOCKED the stream key no longer exists"},
		{"xreadgroup group g c block 0 streams s >", "flushdb", "(error) UNBLOCKED the stream key no longer exists"},
		{"xreadgroup group g c block 0 streams s >", "set s text", "(error) UNBLOCKED the stream key no longer exists"},
		{"xread block 500 streams s $", "set s text", "(nil array)"},
		{"xread block 500 streams s $", "del s", "(nil array)"},
		{"xread block 500 streams s 5", "xadd s 2 f w", "(nil array)"},
	} {
		t.Run(c.read+", "+c.then, func(t *testing.T) {
			s := routertest.New(t, standard.Router())
			reader, writer := s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)
			writer.Expect("xadd s 1 f v", `"1-0"`)
			writer.Expect("xgroup create s g $", "OK")
			reader.Send(strings.Fields(c.read)...)
			if reply, ok := reader.Receive(); ok {
				t.Fatalf("it got %s at once", reply)
			}
			writer.Do(strings.Fields(c.then)...)
			s.Advance(time.Second)
			if got, _ := reader.Receive(); got.String() != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestAFullGroupRefusesEntriesAndLetsConsumersDrain(t *testing.T) {
	s := routertest.New(t, standard.Router())
	s.Expect("group add q maxbytes 200kb policy noeviction", "OK")
	s.Expect("xgroup create q s g 0 mkstream", "OK")
	added := 0
	for added < 10_000 && s.Do("xadd", "q", "s", "*", "body", strings.Repeat("x", 100)).Err() == nil {
		added++
	}
	s.Expect("xadd q s * body "+strings.Repeat("x", 100), "(error) OOM ...")
	s.Expect("xlen q s", strconv.Itoa(added))
	for range added {
		reply := s.Do("xreadgroup", "q", "group", "g", "c", "count", "1", "streams", "s", ">")
		if len(reply.Elems) == 0 {
			t.Fatalf("a consumer got %s", reply)
		}
		s.Expect("xack q s g "+reply.Elems[0].Elems[1].Elems[0].Elems[0].Text, "1")
	}
	s.Expect("xtrim q s maxlen 0", strconv.Itoa(added))
	s.Expect("xadd q s * body x", `"..."`)
}

func TestAProgramKeepsItsOwnRouteOfTheSameName(t *testing.T) {
	r := standard.Router()
	for _, name := range []string{"xadd", "geoadd", "pfadd", "hexpire", "client tracking"} {
		r.Handle(name+" *words", func(c *router.Context) error { return c.ReplyString("mine") })
	}
	s := routertest.New(t, r)
	for _, line := range []string{"xadd default s * f v", "geoadd default g 1 2 m", "pfadd default h a", "hexpire default h 1 fields 1 f", "client tracking on"} {
		s.Expect(line, `"mine"`)
	}
}
