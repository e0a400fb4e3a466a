package sockets

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
	"github.com/respmux/respmux/transport"
)

func TestHalfCloseGetsItsReplies(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(_ *testing.T, r *rig) {
		for range 20 {
			r.dial().send("PING\nECHO \"a b\"\r\n*1\r\n$4\r\nPI").halfClose().expect("+PONG\r\n" + bulk("a b")).expectEOF()
		}
	})
}

func TestHalfCloseWaitsForALoadButNotForABlock(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(_ *testing.T, r *rig) {
		r.dial().send("PING\nBLOCK\nPING\n").halfClose().expect("+PONG\r\n").expectEOF()
		c := r.dial().send("LOAD\nPING\n").halfClose()
		r.awaitWaiting(1)
		r.do("WAKE")
		c.expect("+WOKEN\r\n+PONG\r\n").expectEOF()
	})
}

func TestCommandsOfAClientThatHangsUpStillRun(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		c := r.dial().send("LOAD\n" + strings.Repeat("PING\n", 100))
		r.awaitWaiting(1)
		c.raw.Close()
		r.do("WAKE")
		enginetest.Await(t, "all have run", func() bool { return r.engine.Ran.Load() == 102 && r.engine.Sessions.Load() == 0 })
	})
}

func TestLargeReplyAndQuitArriveWholeDespiteUnreadInput(t *testing.T) {
	value := pattern(10 << 20)
	onEachNetwork(t, transport.Limits{}, func(_ *testing.T, r *rig) {
		c := r.dial().send(command("SET", "k", value)).expect("+OK\r\n")
		c.send("GET k\r\nQUIT\r\n")
		for rest := bulk(value) + "+OK\r\n"; rest != ""; {
			n := min(len(rest), 100<<10)
			c.send("PING\r\n").expect(rest[:n])
			rest = rest[n:]
		}
		c.expectEOF()
	})
}

func TestProtocolErrorFollowsEarlierReplies(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(_ *testing.T, r *rig) {
		r.dial().send("PING\r\n*1\r\n\r\n" + strings.Repeat("PING\r\n", 1<<20)).
			expect("+PONG\r\n-ERR Protocol error: expected '$', got ' '\r\n").expectEOF()

		c := r.dial().send("BLOCK\r\n*x\r\n")
		r.awaitWaiting(1)
		r.do("WAKE")
		c.expect("+WOKEN\r\n-ERR Protocol error: invalid multibulk length\r\n").expectEOF()
	})
}

func TestReusedDescriptorCarriesNothingOver(t *testing.T) {
	r := newRig(t, "tcp", transport.Limits{})
	for i := range 200 {
		r.dial().send("ECHO secret\r\n*2\r\n$4\r\nECHO\r\n$6\r\nsec").Close()
		c := r.dial().send(fmt.Sprintf("ECHO %d\r\n", i)).halfClose()
		c.expect(bulk(fmt.Sprint(i))).expectEOF()
		c.Close()
	}
}

func TestCommandsCutAtEveryByteStayIntact(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		const format = "*3\r\n$3\r\nSET\r\n$3\r\n%03d\r\n$10\r\nvalue\r\n%03[1]d\r\n"
		var clients []*client
		var sent uint64
		for cut := 1; cut < len(fmt.Sprintf(format, 0)); cut++ {
			clients = append(clients, r.dial().send(fmt.Sprintf(format, cut)[:cut]))
			sent += uint64(cut)
		}
		enginetest.Await(t, "the first pieces are read", func() bool { return r.Traffic().BytesIn == sent })
		for i, c := range clients {
			c.send(fmt.Sprintf(format, i+1)[i+1:]).expect("+OK\r\n")
		}
		for i, c := range clients {
			c.send(fmt.Sprintf("GET %03d\n", i+1)).expect(bulk(fmt.Sprintf("value\r\n%03d", i+1)))
		}
	})
}

func TestPipelinedValuesOfEverySizeStayIntact(t *testing.T) {
	var requests, replies strings.Builder
	for size := 1; size < 3<<20; size += size/2 + 1 {
		value := pattern(size)
		requests.WriteString(command("ECHO", value, value[:size/2]) + "PING\n" + command("ECHO", value))
		replies.WriteString(bulk(value) + "+PONG\r\n" + bulk(value))
	}
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		c := r.dial()
		c.flood(requests.String())
		c.expect(replies.String())
		want := dispatch.Traffic{BytesIn: uint64(requests.Len()), BytesOut: uint64(replies.Len())}
		enginetest.Await(t, "the totals are right and nothing is pending", func() bool {
			in, out := r.pending()
			return r.Traffic() == want && in+out == 0
		})
	})
}

func TestManyDeepPipelinesFinish(t *testing.T) {
	r := newRig(t, "tcp", transport.Limits{})
	requests, replies := strings.Repeat(command("PING"), 512), strings.Repeat("+PONG\r\n", 512)
	var clients []*client
	for range 200 {
		clients = append(clients, r.dial())
	}
	for range 2 {
		for _, c := range clients {
			c.send(requests)
		}
		for _, c := range clients {
			c.expect(replies)
		}
	}
}

func TestQuietConnectionReturnsToAReactor(t *testing.T) {
	t.Parallel()
	r := newRig(t, "unix", transport.Limits{})
	value := pattern(4 << 20)
	c := r.dial().send(command("ECHO", value))
	enginetest.Await(t, "it is a stream", func() bool {
		conns := r.snapshot()
		return len(conns) == 1 && conns[0].stream.Load() != nil
	})
	c.expect(bulk(value)).send("ECHO unfini")
	enginetest.Await(t, "it is back", func() bool { return r.snapshot()[0].reactor.Load() != nil })
	c.send("shed\n").expect(bulk("unfinished"))
}

func TestSteadyGetAllocatesNothing(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes sync.Pool forget")
	}
	r := newRig(t, "tcp", transport.Limits{})
	r.do("SET", "k", "v")
	clients := []*client{r.dial().ping(), r.dial().ping(), r.dial().ping()}
	request, reply := []byte(command("GET", "k")), make([]byte, len(bulk("v")))
	allocs := testing.AllocsPerRun(300, func() {
		for _, c := range clients {
			_, err := c.Write(request)
			must(t, err)
			_, err = io.ReadFull(c.Conn, reply)
			must(t, err)
		}
	})
	if allocs != 0 || string(reply) != bulk("v") {
		t.Errorf("%v allocations for three replies of %q", allocs, reply)
	}
}
