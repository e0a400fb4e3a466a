package sockets

import (
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
	"github.com/respmux/respmux/transport"
)

func TestRequestOverALimitGetsAnError(t *testing.T) {
	r := newRig(t, "tcp", transport.Limits{WordSize: 1000, Words: 4, InlineSize: 20, ClientInput: 2000})
	word := pattern(1000)
	r.dial().send(command("ECHO", word)).expect(bulk(word))
	cases := map[string]string{
		command("ECHO", word+"x"):             "invalid bulk length",
		command("ECHO", "1", "2", "3", "4"):   "invalid multibulk length",
		"ECHO " + strings.Repeat("x", 20):     "too big inline request",
		command("ECHO", word, word, word[:1]): "command is longer than the limit of 2000 bytes of pending input",
	}
	for request, reason := range cases {
		r.dial().send("PING\n" + request).expect("+PONG\r\n-ERR Protocol error: " + reason + "\r\n").expectEOF()
	}
	if cuts := r.Traffic().LimitCuts; cuts != uint64(len(cases)) {
		t.Errorf("%d cuts were counted, want %d", cuts, len(cases))
	}
}

func TestClaimedLengthsTakeNoMemory(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		for _, claim := range []string{"*1\r\n$67108864\r\nabc", "*1048576\r\n$1\r\na\r\n"} {
			r.dial().send("PING\n" + claim).expect("+PONG\r\n")
		}
		if in, _ := r.pending(); in > 4<<10 {
			t.Errorf("%d bytes are pending", in)
		}
	})
}

func TestClientThatDoesNotReadIsNotServedUntilItDoes(t *testing.T) {
	const gets = 500
	value := pattern(100 << 10)
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		r.do("SET", "k", value)
		c := r.dial().send(strings.Repeat("GET k\n", gets))
		enginetest.Await(t, "output backs up", func() bool { _, out := r.pending(); return out >= 1<<20 })
		other := r.dial()
		for range gets { // each lets the first client have a turn, were it due one
			other.ping()
		}
		if _, out := r.pending(); out > 2<<20 {
			t.Errorf("%d bytes of output are pending", out)
		}
		for reply := bulk(value); r.engine.Ran.Load() < 2*gets+1; {
			c.expect(reply)
		}
	})
}

func TestPipelineWrittenBeforeAnyReadDoesNotDeadlock(t *testing.T) {
	value := pattern(10 << 10)
	request, reply := strings.Repeat(command("ECHO", value), 2500), strings.Repeat(bulk(value), 2500)
	for name, limits := range map[string]transport.Limits{
		"input has room":  {ClientOutput: 1 << 20},
		"output has room": {ClientInput: 1 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			onEachNetwork(t, limits, func(_ *testing.T, r *rig) { r.dial().send(request).expect(reply) })
		})
	}
}

func TestFastSenderIsSlowedNotDropped(t *testing.T) {
	const count = 200_000
	onEachNetwork(t, transport.Limits{ClientInput: 2 << 20}, func(t *testing.T, r *rig) {
		c := r.dial()
		c.flood("LOAD\n" + strings.Repeat(command("PING"), count))
		r.awaitWaiting(1)
		enginetest.Await(t, "reading pauses", func() bool {
			first := r.snapshot()[0]
			return first.exec.ReadMode() == executor.ReadPaused && first.stream.Load() != nil
		})
		if in, _ := r.pending(); in > 4<<20 {
			t.Errorf("%d bytes of input are pending", in)
		}
		r.do("WAKE")
		c.expect("+WOKEN\r\n" + strings.Repeat("+PONG\r\n", count))
	})
}

func TestBlockedClientThatFloodsIsCut(t *testing.T) {
	onEachNetwork(t, transport.Limits{ClientInput: 4 << 20}, func(_ *testing.T, r *rig) {
		c := r.dial()
		c.flood("BLOCK\n" + strings.Repeat(command("ECHO", pattern(1000)), 5000))
		c.expect("-ERR client sent more than the limit of 4194304 bytes of pending input while blocked\r\n")
		r.awaitWaiting(0)
	})
}

func TestBlockedClientsDisconnectIsNoticedBehindItsFlood(t *testing.T) {
	flood := strings.Repeat(command("ECHO", pattern(1000)), 20_000)
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		c := r.dial().send("BLOCK\n")
		r.awaitWaiting(1)
		c.send(flood).raw.Close()
		r.awaitWaiting(0)
		if ran := r.engine.Ran.Load(); ran != 1 {
			t.Errorf("%d commands ran, want only the first", ran)
		}
	})
}

func TestSlowSubscriberIsCut(t *testing.T) {
	message := pattern(64 << 10)
	onEachNetwork(t, transport.Limits{ClientOutput: 1 << 20}, func(t *testing.T, r *rig) {
		r.dial().send("BLOCK\n")
		r.awaitWaiting(1)
		for range 1000 {
			r.do("PUSH", message)
		}
		enginetest.Await(t, "it is gone", func() bool { return len(r.snapshot()) == 0 })
		if cuts := r.Traffic().LimitCuts; cuts != 1 {
			t.Errorf("%d cuts were counted, want 1", cuts)
		}
	})
}

func TestLargestClientGoesFirstAtTheTotalLimit(t *testing.T) {
	onEachNetwork(t, transport.Limits{Total: 1 << 20}, func(t *testing.T, r *rig) {
		big, small := command("ECHO", pattern(800<<10)), command("ECHO", pattern(300<<10))
		largest := r.dial().send(big[:len(big)-1])
		enginetest.Await(t, "it is read", func() bool { return r.Traffic().BytesIn == uint64(len(big)-1) })
		other := r.dial().send(small[:len(small)-1])
		largest.expect("-ERR clients together have more than the limit of 1048576 bytes pending, and this one has the most\r\n")
		other.send("\n").expect(bulk(pattern(300 << 10)))
	})
}

func TestASparedClientGoesLast(t *testing.T) {
	r := newRig(t, "tcp", transport.Limits{Total: 1 << 20})
	spare, big, small := command("SPARE"), command("ECHO", pattern(800<<10)), command("ECHO", pattern(300<<10))
	largest := r.dial().send(spare)
	largest.expect("+OK\r\n")
	largest.send(big[:len(big)-1])
	enginetest.Await(t, "it is read", func() bool { return r.Traffic().BytesIn == uint64(len(spare)+len(big)-1) })
	r.dial().send(small[:len(small)-1]).expect("-ERR clients together have more than the limit")
	largest.send("\n").expect(bulk(pattern(800 << 10)))
}

func TestIdleConnectionsHoldNoBuffers(t *testing.T) {
	const count = 400
	r := newRig(t, "tcp", transport.Limits{})
	used := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc + stats.StackInuse)
	}
	value := pattern(20 << 10)
	request, reply := command("ECHO", value), make([]byte, len(bulk(value)))
	before := used()
	for range count {
		c := r.dial().send(request)
		c.in = nil
		_, err := io.ReadFull(c.Conn, reply)
		must(t, err)
	}
	each := (used() - before) / count
	t.Logf("%d bytes for each connection, both ends", each)
	if each > 8<<10 {
		t.Error("that is over 8 KB")
	}
}

func TestUnusableLimitsAreNamed(t *testing.T) {
	for want, limits := range map[string]transport.Limits{
		"limit Words is -1":           {Words: -1},
		"limit WordSize is 268435456": {WordSize: 256 << 20},
		"but Total, for all clients":  {ClientOutput: 1 << 30},
	} {
		if err := ValidateLimits(limits); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", limits, err, want)
		}
	}
}

func TestWritesBehindUnreadRepliesRunAfterTheClientHasGone(t *testing.T) {
	const gets = 2000
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		r.do("SET", "k", pattern(1<<20))
		requests := "LOAD\n" + strings.Repeat("GET k\n", gets) + "SET k last\n"
		c := r.dial().send(requests)
		enginetest.Await(t, "it is read", func() bool { return r.Traffic().BytesIn == uint64(len(requests)) })
		r.awaitWaiting(1)
		c.raw.Close()
		r.do("WAKE")
		enginetest.Await(t, "it is gone", func() bool { return len(r.snapshot()) == 0 })
		r.dial().send("GET k\n").expect(bulk("last"))
		if ran := r.engine.Ran.Load(); ran > gets/2 {
			t.Errorf("%d commands ran, most of them for nobody", ran)
		}
	})
}

func TestHugeCommandIsNotGatheredOnAReactor(t *testing.T) {
	r := newRig(t, "tcp", transport.Limits{})
	c := r.dial().ping()
	c.send("*1\r\n$67108864\r\n" + strings.Repeat("x", 2*maxReactorInput))
	enginetest.Await(t, "it is a stream", func() bool { return r.snapshot()[0].stream.Load() != nil })
}
