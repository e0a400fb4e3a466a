// Command stalls measures the store in-process: the longest that one command or
// one slice of upkeep holds the consumer, and how much memory stays resident.
//
//	go run ./stalls -keys 10000000
//	go run ./stalls -churn
//	go run ./stalls -idle 10000
//
// Each pause is given by the wall clock and in the thread's own CPU time. The
// second leaves out the time for which a busy machine ran something else.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/respmux/respmux/cache"
)

func main() {
	keys := flag.Int("keys", 10_000_000, "number of keys, of 16 + 64 bytes")
	policy := flag.String("policy", "", "eviction policy")
	churn := flag.Bool("churn", false, "churn a 128 MB cache with values of changing size instead")
	idle := flag.Int("idle", 0, "make this many empty caches instead")
	flag.Parse()
	runtime.LockOSThread()

	b := &bench{pool: cache.NewPool(), baseline: resident(), policy: *policy}
	defer b.pool.Close()
	var err error
	b.cache, err = b.pool.New(cache.Config{Policy: *policy})
	check(err)
	fmt.Printf("%-22s %9s %9s %9s %7s %10s %9s %9s\n", "phase", "CPU", "max CPU", "max wall", ">2 ms", "keys", "counted", "resident")
	switch {
	case *churn:
		b.churn()
	case *idle > 0:
		b.idle(*idle)
	default:
		b.stalls(*keys)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

type bench struct {
	pool           *cache.Pool
	cache          *cache.Cache
	policy         string
	baseline, peak int64 // resident bytes
	written        int
	key            [16]byte

	maxWall, maxCPU time.Duration
	long            int // pauses of over 2 ms of CPU
}

func (b *bench) stalls(keys int) {
	b.phase("growth", func() { b.write(keys, 64, 0) })
	fmt.Printf("  %.1f resident bytes a key, whole process\n", float64(resident())/float64(keys))
	full := b.cache.Stats().Bytes
	b.phase("eviction by writes", func() {
		b.configure(cache.Config{MaxBytes: full, Policy: b.policy})
		b.write(keys/4, 64, 0)
	})
	b.phase("snapshot", b.snapshot)
	b.phase("change of policy", func() { b.configure(cache.Config{MaxBytes: full, Policy: "lfu"}) })
	b.phase("budget halved", func() { b.configure(cache.Config{MaxBytes: full / 2, Policy: "lfu"}) })
	b.phase("refill", func() {
		b.configure(cache.Config{Policy: b.policy})
		b.write(keys-b.cache.Len(), 64, 0)
	})
	b.phase("clear", func() { b.command(b.cache.Clear) })
	b.phase("growth with expiry", func() { b.write(keys, 64, b.pool.Now()+1000) })
	b.phase("mass expiry", func() { b.pool.SetNow(b.pool.Now() + 2000) })
	b.controls(int(full))
}

func (b *bench) idle(caches int) {
	b.phase("empty caches", func() {
		for range caches {
			b.command(func() {
				_, err := b.pool.New(cache.Config{Policy: b.policy})
				check(err)
			})
		}
	})
	fmt.Printf("  %d resident bytes a cache\n", (resident()-b.baseline)/int64(caches))
}

func (b *bench) churn() {
	const budget = 128 << 20
	b.configure(cache.Config{MaxBytes: budget, Policy: b.policy})
	for _, size := range []int{40, 700, 9000, 150} {
		b.phase(fmt.Sprintf("values of %d B", size), func() { b.write(3*budget/(size+56), size, 0) })
	}
	fmt.Printf("  peak resident growth is %.2f of the budget\n", float64(b.peak-b.baseline)/budget)
	b.phase("drop", func() { b.command(b.cache.Drop) })
}

// phase runs fn and then all the upkeep that is due, and prints a row.
func (b *bench) phase(name string, fn func()) {
	b.maxWall, b.maxCPU, b.long = 0, 0, 0
	start := threadTime()
	for fn(); b.pool.Due() <= b.pool.Now(); {
		b.time(b.pool.Maintain)
	}
	fmt.Printf("%-22s %9v %9v %9v %7d %10d %6d MB %6d MB\n", name, (threadTime() - start).Round(time.Millisecond),
		b.maxCPU.Round(time.Microsecond), b.maxWall.Round(time.Microsecond), b.long, b.cache.Len(), b.pool.Bytes()>>20, resident()>>20)
}

func (b *bench) time(fn func()) {
	cpu, wall := threadTime(), time.Now()
	fn()
	b.maxWall = max(b.maxWall, time.Since(wall))
	cpu = threadTime() - cpu
	b.maxCPU = max(b.maxCPU, cpu)
	if cpu > 2*time.Millisecond {
		b.long++
	}
}

func (b *bench) command(fn func()) {
	b.time(func() {
		fn()
		b.pool.Settle()
	})
}

func (b *bench) configure(config cache.Config) {
	b.command(func() { check(b.cache.Configure(config)) })
}

// write sets n new keys, and leaves no time for Maintain. Reading the clocks costs
// more than a write, so small ones are timed 8 together, which overstates pauses.
func (b *bench) write(n, size int, expiry int64) {
	value := make([]byte, size)
	for batch := max(1, 512/size); n > 0; n -= batch {
		b.time(func() {
			for range min(n, batch) {
				b.written++
				for i := range b.key {
					b.key[i] = "0123456789abcdef"[b.written>>(4*i)&15]
				}
				check(b.cache.SetUntil(b.key[:], value, expiry))
				b.pool.Settle()
			}
		})
		if n/batch%512 == 0 {
			b.peak = max(b.peak, resident())
		}
	}
}

// snapshot takes one, with a new key and an eviction between any two steps.
func (b *bench) snapshot() {
	var s *cache.Snapshot
	want, seen := b.cache.Len(), 0
	b.command(func() {
		var err error
		s, err = b.pool.Snapshot(func(cache.Item) { seen++ })
		check(err)
	})
	for done := false; !done; b.write(1, 64, 0) {
		b.command(func() { done = s.Step() })
	}
	if seen != want {
		log.Fatalf("the snapshot saw %d keys of %d", seen, want)
	}
}

func threadTime() time.Duration {
	var t unix.Timespec
	check(unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t))
	return time.Duration(t.Nano())
}

// resident returns the process's resident bytes; 0 where there is no /proc.
func resident() int64 {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0
	}
	var size, pages int64
	_, err = fmt.Sscan(string(statm), &size, &pages)
	check(err)
	return pages * int64(os.Getpagesize())
}
