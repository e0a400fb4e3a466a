package executor_test

import (
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
)

// windowOfPings is enough commands to fill the input window, once parsed.
const windowOfPings = 20_000

// pastWindow returns a blocked client whose next input will not be parsed yet.
func (r *rig) pastWindow() *client {
	c := r.connect("BLOCK", 1).send(strings.Repeat("PING\n", windowOfPings))
	r.traceOf(1)
	return c
}

// wake ends the block, and returns the replies that come before the backlog's.
func (r *rig) wake() string {
	r.connect("WAKE", 1)
	return "+WOKEN\r\n" + strings.Repeat("+PONG\r\n", windowOfPings)
}

func TestInputBeyondTheWindowCostsOnlyItsLength(t *testing.T) {
	c := newRig(t).start().pastWindow()
	flood := strings.Repeat("PING\n", 200_000)
	before, _ := c.Pending()
	if after, _ := c.send(flood).Pending(); after-before > len(flood)*11/10 {
		t.Errorf("%d bytes of input take %d", len(flood), after-before)
	}
}

func TestBacklogRunsInOrderHoweverItIsCut(t *testing.T) {
	var requests, replies string
	for size := 1; size < 30_000; size *= 3 {
		value := strings.Repeat("v", size)
		bulk := "$" + strconv.Itoa(size) + "\r\n" + value + "\r\n"
		requests += "*2\r\n$4\r\nECHO\r\n" + bulk + "\nECHO " + value + "\n"
		replies += bulk + bulk
	}
	for _, step := range []int{7, 5000, len(requests)} {
		r := newRig(t).start()
		c := r.pastWindow()
		for piece := range slices.Chunk([]byte(requests+"ECHO unfini"), step) {
			c.Feed(piece)
		}
		c.expect(r.wake() + replies)
		c.send("shed\n").expect("$10\r\nunfinished\r\n")
		enginetest.Await(t, "nothing is pending", func() bool { in, _ := c.Pending(); return in == 0 })
	}
}

func TestNothingRunsAfterAProtocolErrorInTheBacklog(t *testing.T) {
	r := newRig(t).start()
	c := r.pastWindow().send("ECHO a\n*x\r\nECHO b\n").send("ECHO c\n")
	c.expect(r.wake() + "$1\r\na\r\n-ERR Protocol error: invalid multibulk length\r\n")
	enginetest.Await(t, "it is closed", func() bool { return c.State() == executor.Closed })
	if rest := c.take(); rest != "" {
		t.Errorf("then came %q", rest)
	}
}

func TestOthersAreServedWhileABacklogIsParsed(t *testing.T) {
	r := newRig(t)
	r.engine.Commands["FORK"] = func(*enginetest.Session, [][]byte) { r.connect("W a 100", 10) }
	r.connect("PING", windowOfPings).send("FORK\n" + strings.Repeat("\n", 100_000) + "W z 1\n")
	if got, want := r.start().traceOf(windowOfPings+12), "aaaaaaaaaaz"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOnlyReadsAreSkippedForAClientThatHasGone(t *testing.T) {
	r := newRig(t)
	c := r.connect("GET k\nGET k\nW a 1\nGET k\nW b 1\nGET k", 1)
	r.engine.Commands["GET"] = func(*enginetest.Session, [][]byte) { r.spend("g", 100) }
	r.engine.Commands["W"] = func(_ *enginetest.Session, w [][]byte) { r.spend(string(w[0]), 100) }
	c.SkipReads()
	c.End()
	r.start()
	enginetest.Await(t, "it is closed", func() bool { return c.State() == executor.Closed })
	if got := r.traceOf(2); got != "ab" {
		t.Errorf("got %s, want ab", got)
	}
}

func TestLargeRepliesToNewConnectionsReuseMemory(t *testing.T) {
	const size, clients = 1 << 20, 100
	r := newRig(t).start()
	value := make([]byte, size)
	r.engine.Commands["LARGE"] = func(s *enginetest.Session, _ [][]byte) { s.Bulk(value) }
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for i := range clients {
		c := r.connect("LARGE", 1)
		r.traceOf(i + 1)
		c.Release()
	}
	runtime.ReadMemStats(&after)
	// The race detector makes a pool forget a quarter of what it is given.
	if got := after.TotalAlloc - before.TotalAlloc; got > clients*size*3/4 {
		t.Errorf("%d replies of 1 MB allocated %d MB", clients, got>>20)
	}
}
