package respmux_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
)

const (
	pipelineKeys  = 100_000
	pipelineDepth = 128
)

// A pipeline sends one kind of command for keys in random order, a batch at a time.
type pipeline struct {
	conn    net.Conn
	batches [][]byte
	replies []byte
	sent    int
}

func newPipeline(conn net.Conn, command, reply string, args ...string) *pipeline {
	p := &pipeline{conn: conn, replies: bytes.Repeat([]byte(reply), pipelineDepth)}
	keys := rand.Perm(pipelineKeys)
	for i := 0; i < len(keys); i += pipelineDepth {
		var batch []byte
		for j := range pipelineDepth {
			batch = fmt.Appendf(batch, "*%d\r\n", 2+len(args))
			for _, word := range append([]string{command, fmt.Sprintf("key:%012d", keys[(i+j)%len(keys)])}, args...) {
				batch = fmt.Appendf(batch, "$%d\r\n%s\r\n", len(word), word)
			}
		}
		p.batches = append(p.batches, batch)
	}
	return p
}

func (p *pipeline) roundTrip(tb testing.TB) {
	if _, err := p.conn.Write(p.batches[p.sent%len(p.batches)]); err != nil {
		tb.Fatal(err)
	}
	if _, err := io.ReadFull(p.conn, p.replies); err != nil || p.replies[0] == '-' {
		tb.Fatalf("%v: %.60q", err, p.replies)
	}
	p.sent++
}

// setAndGet returns pipelines to a server that has all their keys.
func setAndGet(tb testing.TB) (set, get *pipeline) {
	srv, _ := serve(tb, standard.Router(), respmux.ListenRedis(anyPort))
	conn, value := dial(tb, srv.Addr(router.RedisDialect), ""), string(make([]byte, 64))
	set, get = newPipeline(conn, "SET", "+OK\r\n", value), newPipeline(conn, "GET", "$64\r\n"+value+"\r\n")
	for range set.batches {
		set.roundTrip(tb)
	}
	if n, err := srv.Do(context.Background(), "dbsize", "default"); n.Int != pipelineKeys {
		tb.Fatal(n, err)
	}
	return set, get
}

func TestSteadyGetAndSetAllocateNothing(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop their buffers")
	}
	set, get := setAndGet(t)
	for name, p := range map[string]*pipeline{"SET": set, "GET": get} {
		if n := testing.AllocsPerRun(200, func() { p.roundTrip(t) }); n > 0 {
			t.Errorf("%d of %s allocate %v times", pipelineDepth, name, n)
		}
	}
}

func TestAPipelineOnOneLargeKeyIsAnsweredAsItsCommandsWouldBe(t *testing.T) {
	const members = 3000 // enough for them to be prefetched
	for fill, replies := range map[string]map[string]string{
		"hset k %d v": {"hget k 7": "$1\r\nv", "hexists k none": ":0", "hlen k": ":3000", "hincrby k 7 x": "-ERR value is not an integer or out of range"},
		"sadd k %d":   {"sismember k 7": ":1", "sismember k": "-ERR wrong number of arguments for 'sismember' command", "ttl k": ":-1"},
		"zadd k 1 %d": {"zadd k nx ch 2 7": ":0", "zscore k 7": "$1\r\n1", "zadd k nx 2 7 3": "-ERR syntax error"},
		"rpush k %d":  {"lindex k 7": "$1\r\n7", "lpos k 7": ":7", "llen k": ":3000"},
	} {
		srv, _ := serve(t, standard.Router(), respmux.ListenRedis(anyPort))
		for i := range members {
			words := strings.Fields(fmt.Sprintf(fill, i))
			if _, err := srv.Do(t.Context(), slices.Insert(words, 1, "default")...); err != nil {
				t.Fatal(err)
			}
		}
		var commands, want string
		for command, reply := range replies {
			commands, want = commands+command+"\r\n", want+reply+"\r\n"
		}
		conn := dial(t, srv.Addr(router.RedisDialect), strings.Repeat(commands, 50)+"quit\r\n")
		if got, err := io.ReadAll(conn); string(got) != strings.Repeat(want, 50)+"+OK\r\n" {
			t.Errorf("after %s: %v, %.200q", fill, err, got)
		}
	}
}

// BenchmarkPipeline is for profiles. An operation is one command.
func BenchmarkPipeline(b *testing.B) {
	set, get := setAndGet(b)
	for i, p := range []*pipeline{set, get} {
		b.Run([]string{"SET", "GET"}[i], func(b *testing.B) {
			b.ReportAllocs()
			for range b.N/pipelineDepth + 1 {
				p.roundTrip(b)
			}
		})
	}
}
