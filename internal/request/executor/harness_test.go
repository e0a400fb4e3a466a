package executor_test

import (
	"context"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is an executor on a clock that only commands advance. What is sent
// before it starts, or inside atOnce, is all in the queue before any of it runs,
// so the order of turns is the same every time.
type rig struct {
	t      *testing.T
	engine *enginetest.Engine
	*executor.Executor
	budget *executor.Budget
	now    atomic.Int64
	trace  []string // the consumer's
}

// newRig adds the command "W label microseconds", which notes its label and
// takes that long.
func newRig(t *testing.T) *rig {
	r := &rig{t: t, engine: enginetest.New()}
	r.engine.Clock = func() dispatch.Time { return dispatch.Time(r.now.Load()) }
	r.engine.Commands["W"] = func(s *enginetest.Session, w [][]byte) {
		cost, _ := strconv.Atoi(string(w[1]))
		r.spend(string(w[0]), cost)
		s.Write("+" + string(w[0]) + "\r\n")
	}
	r.Executor = executor.New(r.engine, executor.Options{Clock: r.engine.Clock})
	const plenty = 1 << 28
	r.budget = r.NewBudget(executor.Limits{
		WordSize: plenty, Words: plenty, InlineSize: plenty, Input: plenty, Output: plenty, Total: plenty,
	})
	t.Cleanup(func() { _ = r.Stop() })
	return r
}

func (r *rig) spend(label string, microseconds int) {
	r.trace = append(r.trace, label)
	r.now.Add(int64(microseconds) * int64(time.Microsecond))
}

func (r *rig) start() *rig {
	r.t.Helper()
	if err := r.Start(); err != nil {
		r.t.Fatal(err)
	}
	return r
}

// atOnce runs fn on the consumer, and waits until its effects are complete.
func (r *rig) atOnce(fn func()) {
	done := make(chan struct{})
	r.engine.Loop.Post(fn)
	r.engine.Loop.Post(func() { close(done) })
	<-done
}

// traceOf waits for n commands to have run, and returns all labels in order.
func (r *rig) traceOf(n int) (trace string) {
	r.t.Helper()
	enginetest.Await(r.t, "all commands have run", func() bool { return r.engine.Ran.Load() >= int64(n) })
	r.atOnce(func() { trace = strings.Join(r.trace, "") })
	return trace
}

func (r *rig) do(ctx context.Context, line string) (string, error) {
	var words [][]byte
	for word := range strings.FieldsSeq(line) {
		words = append(words, []byte(word))
	}
	reply, err := r.Do(ctx, dispatch.GroupDialect, words)
	return string(reply), err
}

// A client is a connection whose output the test takes by polling.
type client struct {
	rig *rig
	*executor.Conn
}

func (*client) Notify() {}

// connect opens a connection that sends a line so many times.
func (r *rig) connect(line string, times int) *client {
	c := &client{rig: r}
	c.Conn = r.NewConn(c, dispatch.Peer{}, r.budget)
	c.Open()
	return c.send(strings.Repeat(line+"\n", times))
}

func (c *client) send(text string) *client {
	c.Feed([]byte(text))
	c.rig.Drive()
	return c
}

func (c *client) take() (text string) {
	for out := c.Output(); len(out) > 0; out = c.Output() {
		text += string(out)
		c.Sent(len(out))
	}
	return text
}

func (c *client) expect(want string) {
	c.rig.t.Helper()
	var got string
	enginetest.Await(c.rig.t, "there is output", func() bool {
		got += c.take()
		return len(got) >= len(want)
	})
	if got != want {
		c.rig.t.Fatalf("got %q, want %q", got, want)
	}
}
