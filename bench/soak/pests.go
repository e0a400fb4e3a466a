package main

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"
)

const largeKey = "large"

// A pest is one way to misbehave. Each of its clients connects, sends opening,
// and then sends refrain again and again. It never reads. When the server hangs
// up, or life is over, it rests and starts again.
type pest struct {
	name             string
	clients          int
	opening, refrain string
	pause            time.Duration // after each refrain
	life, rest       time.Duration
	reset            bool // it leaves with RST instead of FIN

	connections, sent atomic.Int64
}

func pests() []*pest {
	const (
		second = time.Second
		ms     = time.Millisecond
	)
	var (
		getLarge = "GET " + largeKey + "\r\n"
		claim    = func(size int) string { return fmt.Sprintf("*3\r\n$3\r\nSET\r\n$5\r\nclaim\r\n$%d\r\n", size) }
		filler   = strings.Repeat("x", 64<<10)
	)
	return []*pest{
		{name: "never read", clients: 8, refrain: strings.Repeat(getLarge, 4096), pause: 10 * ms, life: 20 * second, rest: second},
		{name: "subscribe and never read", clients: 4, opening: "SUBSCRIBE news\r\n", refrain: "PING\r\n", pause: second, life: 30 * second, rest: second},
		{name: "publish to those", clients: 1, refrain: "PUBLISH news " + filler[:60_000] + "\r\n", pause: 5 * ms, life: 10 * second},
		{name: "flood while blocked", clients: 4, opening: "BLPOP nothing 0\r\n", refrain: strings.Repeat("PING\r\n", 10_000), pause: 50 * ms, life: 20 * second, rest: second},
		{name: "claim a huge length and stop", clients: 100, opening: claim(64 * mib), life: 10 * second},
		{name: "claim a huge length and never finish", clients: 6, opening: claim(64 * mib), refrain: filler, pause: 20 * ms, life: 18 * second, rest: second},
		{name: "claim an impossible length", clients: 2, opening: claim(1 << 40), life: 10 * ms, rest: 10 * ms},
		{name: "claim a million words", clients: 4, opening: "*1048576\r\n", refrain: strings.Repeat("$1\r\nx\r\n", 1000), pause: 10 * ms, life: 15 * second},
		{name: "trickle bytes", clients: 200, opening: claim(1000), refrain: "x", pause: 100 * ms, life: 60 * second},
		{name: "reset", clients: 4, opening: strings.Repeat(getLarge, 4) + claim(100), life: 5 * ms, rest: 20 * ms, reset: true},
	}
}

func (p *pest) haunt(ctx context.Context, addr string) {
	for ctx.Err() == nil {
		p.visit(ctx, addr)
		sleep(ctx, max(p.rest, time.Millisecond))
	}
}

func (p *pest) visit(ctx context.Context, addr string) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return // the report shows if a pest never got in
	}
	defer conn.Close()
	p.connections.Add(1)
	if tcp, ok := conn.(*net.TCPConn); ok && p.reset {
		_ = tcp.SetLinger(0)
	}
	ctx, cancel := context.WithTimeout(ctx, p.life)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })
	refrain := []byte(p.refrain)
	for next := []byte(p.opening); ctx.Err() == nil; next = refrain {
		n, err := conn.Write(next)
		p.sent.Add(int64(n))
		if err != nil {
			return
		}
		if len(refrain) == 0 {
			<-ctx.Done()
		}
		sleep(ctx, p.pause)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
