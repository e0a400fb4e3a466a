package router_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/zap"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func expectReplies(t *testing.T, c *testenv.Client, want ...string) {
	t.Helper()
	for i := range want {
		if got := c.Receive().String(); got != want[i] {
			t.Fatalf("reply %d is %.80s, want %.80s", i, got, want[i])
		}
	}
}

func TestOverlappingCommandsRunTogetherAndReplyInOrder(t *testing.T) {
	const n = 100
	var turns [n + 1]chan struct{} // each command waits for the one after it
	for i := range turns {
		turns[i] = make(chan struct{})
	}
	close(turns[n])
	var done atomic.Int64
	r := standard.Router()
	r.Handle("slow :i<int>", func(c *router.Context) error {
		i := c.Int("i")
		return c.Defer(func(context.Context) router.Handler {
			<-turns[i+1]
			defer close(turns[i])
			done.Add(1)
			return func(c *router.Context) error { return c.ReplyBulk(c.Bytes("i")) }
		})
	}, router.Overlaps())
	r.Handle("done", func(c *router.Context) error { return c.ReplyInt(done.Load()) })

	conn, err := net.Dial("tcp", testenv.Serve(t, r).RedisAddr)
	if err != nil {
		t.Fatal(err)
	}
	var commands [][]string
	var want []string
	for i := range n {
		commands = append(commands, []string{"slow", strconv.Itoa(i)}, []string{"slow", "x"})
		want = append(want, strconv.Quote(strconv.Itoa(i)), "(error) ERR value is not an integer or out of range")
	}
	c := testenv.NewClient(t, conn)
	if err := errors.Join(c.Write(append(commands, []string{"done"})...), conn.(*net.TCPConn).CloseWrite()); err != nil {
		t.Fatal(err)
	}
	expectReplies(t, c, append(want, "100")...)
}

func batchRouter(work func(context.Context, []string) error) *router.Router {
	b := &router.Batch[string]{Work: work, Reply: func(c *router.Context, item string) error {
		if item == "bye" {
			c.Conn().Close()
		}
		return c.ReplyString(item)
	}}
	r := standard.Router()
	r.Handle("put :group :item<key>", func(c *router.Context) error { return b.Defer(c, c.String("item")) }, router.Overlaps())
	return r
}

func TestABatchTakesWhatHasGathered(t *testing.T) {
	batches, results := make(chan []string), make(chan error)
	s := routertest.New(t, batchRouter(func(_ context.Context, items []string) error {
		batches <- slices.Clone(items)
		return <-results
	}))
	gone := s.Connect(router.GroupDialect)
	s.Send("put", "0", "a")
	s.Send("put", "0", "b")
	gone.Send("put", "0", "never")
	gone.Close()
	s.Send("put", "0", "c")
	go func() {
		for i, want := range []string{"a", "b c"} {
			if got := strings.Join(<-batches, " "); got != want {
				t.Errorf("got the batch %q, want %q", got, want)
			}
			results <- []error{nil, errors.New("down")}[i]
		}
	}()
	for _, want := range []string{`"a"`, "(error) ERR down", "(error) ERR down"} {
		if got, _ := s.Receive(); got.String() != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
	s.Expect("multi", "OK")
	s.Expect("put 0 d", "QUEUED")
	s.Expect("exec", "[(error) ERR this command has to wait...]")
}

func TestOverlapsBesideOtherFeatures(t *testing.T) {
	var largest atomic.Int64
	addr := testenv.Serve(t, batchRouter(func(_ context.Context, items []string) error {
		largest.Store(max(largest.Load(), int64(len(items))))
		return nil
	})).RedisAddr

	flood := testenv.Dial(t, addr)
	var wg sync.WaitGroup
	wg.Go(func() { _ = flood.Write(slices.Repeat([][]string{{"put", "k"}}, 5000)...) })
	expectReplies(t, flood, slices.Repeat([]string{`"k"`}, 5000)...)
	wg.Wait()
	if n := largest.Load(); n < 2 || n > 256 {
		t.Errorf("the largest batch had %d commands", n)
	}

	// An invalidation must not pass the reply that it is about, nor a close the replies before it.
	c := testenv.Dial(t, addr)
	c.Do("hello", "3")
	c.Expect("client tracking on", "OK")
	c.Send("put", "k")
	expectReplies(t, c, `"k"`, `(push) ["invalidate" ["k"]]`)
	c.Expect("client tracking off", "OK")
	_ = c.Write([]string{"client", "reply", "skip"}, []string{"put", "skipped"}, []string{"put", "a"}, []string{"put", "bye"}, []string{"ping"})
	expectReplies(t, c, `"a"`, `"bye"`)
	if reply, err := c.Read(); err == nil {
		t.Errorf("after the close came %v", reply)
	}
}

type countingReader struct{ n *atomic.Int64 }

func (r countingReader) Read(p []byte) (int, error) {
	r.n.Add(int64(len(p)))
	clear(p)
	return len(p), nil
}

func TestAStreamWaitsForItsClient(t *testing.T) {
	const size = 200 << 20
	var made atomic.Int64
	ended := make(chan struct{})
	r := standard.Router()
	r.Handle("zeros", func(c *router.Context) error {
		return c.Stream(func(_ context.Context, w *router.Writer) error {
			defer func() { ended <- struct{}{} }()
			return w.BulkFrom(countingReader{&made}, size)
		})
	})
	addr := testenv.Serve(t, r).RedisAddr
	for _, wanted := range []int64{size, 30 << 20} { // the second client hangs up
		made.Store(0)
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(conn, "zeros\r\n")
		for read := int64(0); read < wanted; read += 1 << 20 {
			if _, err := io.CopyN(io.Discard, conn, 1<<20); err != nil {
				t.Fatal(err)
			}
			if ahead := made.Load() - read; ahead > 64<<20 { // most of which the system's buffers hold
				t.Fatalf("the stream is %d bytes ahead", ahead)
			}
		}
		conn.Close()
		<-ended
	}
	if made.Load() == size {
		t.Error("the stream went on without its client")
	}
}

func TestAStreamKeepsItsPlaceAndNeverSendsHalfAReply(t *testing.T) {
	t.Run("alone", func(t *testing.T) { checkStream(t) })
	t.Run("overlapping", func(t *testing.T) { checkStream(t, router.Overlaps()) })
}

func checkStream(t *testing.T, options ...router.Option) {
	long := strings.Repeat("x", 300<<10)
	r := batchRouter(func(context.Context, []string) error { return nil })
	r.Handle("list :how", func(c *router.Context) error {
		how, conn, h := c.String("how"), c.Conn(), c.Host()
		return c.Stream(func(_ context.Context, w *router.Writer) error {
			if how == "refuses" {
				return errors.New("no")
			}
			w.Array(3)
			w.String(long)
			w.String(long)
			h.Post(func() { conn.Push(func(w *router.Writer) { w.Status("pushed") }) })
			switch how {
			case "fails":
				return w.BulkFrom(bytes.NewReader(nil), 5)
			case "panics":
				panic("oops")
			case "works":
				w.Int(3)
			}
			return nil
		})
	}, options...)
	addr := testenv.Serve(t, r, respmux.Logger(zap.NewNop())).RedisAddr

	c := testenv.Dial(t, addr)
	_ = c.Write([]string{"put", "a"}, []string{"list", "refuses"}, []string{"list", "works"}, []string{"put", "b"})
	expectReplies(t, c, `"a"`, "(error) ERR no", `["`+long+`" "`+long+`" 3]`, "pushed", `"b"`)
	for _, how := range []string{"fails", "panics", "stops"} {
		c := testenv.Dial(t, addr)
		c.Send("list", how)
		if reply, err := c.Read(); err == nil {
			t.Errorf("a stream that %s gave %.80v", how, reply)
		}
	}
}
