// Package embedded measures respmux inside a program, beside otter and miniredis.
package embedded

import (
	"context"
	"runtime"
	"strconv"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/maypok86/otter/v2"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/respmuxtest"
	"github.com/respmux/respmux/router"
)

const keyCount = 1 << 10

// A peer reads a key, and reports whether it was there.
type peer struct {
	name string
	get  func(key string) bool
}

// fill returns the peers, each of which has the keys with values of 64 bytes.
func fill(b *testing.B) (peers []peer, keys []string, addr string) {
	ctx, r := context.Background(), router.New()
	r.Install(handlers.Standard()...)
	srv, err := respmux.Start(ctx, r, respmux.ListenRedis("127.0.0.1:0"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = srv.Close() })
	handle, mini, value := srv.Cache("default"), miniredis.RunT(b), make([]byte, 64)
	inMemory := otter.Must(&otter.Options[string, []byte]{MaximumSize: 2 * keyCount})
	for i := range keyCount {
		key := "key:" + strconv.Itoa(i)
		keys = append(keys, key)
		inMemory.Set(key, value)
		_, _ = handle.Set(ctx, key, value, 0), mini.Set(key, string(value)) // the reads check
	}
	return []peer{
		{"Cache.Get", func(key string) bool { _, ok, _ := handle.Get(ctx, key); return ok }},
		{"Do", func(key string) bool { reply, _ := srv.Do(ctx, "get", "default", key); return !reply.IsNull() }},
		{"otter", func(key string) bool { _, ok := inMemory.GetIfPresent(key); return ok }},
		{"miniredis", func(key string) bool { _, err := mini.Get(key); return err == nil }},
	}, keys, srv.Addr(router.RedisDialect).String()
}

func BenchmarkGet(b *testing.B) {
	peers, keys, _ := fill(b)
	for _, p := range peers {
		b.Run(p.name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if !p.get(keys[i%keyCount]) {
					b.Fatal("a key is missing")
				}
			}
		})
	}
}

// BenchmarkGetBy64 also reports the mean round trip of a network client meanwhile.
func BenchmarkGetBy64(b *testing.B) {
	peers, keys, addr := fill(b)
	for _, p := range peers {
		b.Run(p.name, func(b *testing.B) {
			client, err := load.Dial(addr)
			if err != nil {
				b.Fatal(err)
			}
			defer client.Close()
			ctx, stop := context.WithCancel(b.Context())
			trips := make(chan int)
			go func() {
				n := 1
				for ; client.Expect("1", "EXISTS", keys[0]) == nil && ctx.Err() == nil; n++ {
				}
				trips <- n
			}()
			b.SetParallelism(max(64/runtime.GOMAXPROCS(0), 1))
			b.RunParallel(func(pb *testing.PB) {
				for i := 0; pb.Next(); i++ {
					if !p.get(keys[i%keyCount]) {
						b.Error("a key is missing")
					}
				}
			})
			stop()
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(<-trips), "µs/trip")
		})
	}
}

// A shortTest is one test's lifetime.
type shortTest struct {
	*testing.B
	cleanups []func()
}

func (t *shortTest) Cleanup(fn func()) { t.cleanups = append(t.cleanups, fn) }

// BenchmarkTestServer times the start of each server, and not its stop.
func BenchmarkTestServer(b *testing.B) {
	for name, start := range map[string]func(*shortTest){
		"respmuxtest": func(t *shortTest) { respmuxtest.Run(t) },
		"miniredis":   func(t *shortTest) { miniredis.RunT(t) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				t := &shortTest{B: b}
				start(t)
				b.StopTimer()
				for _, cleanup := range t.cleanups {
					cleanup()
				}
				b.StartTimer()
			}
		})
	}
}
