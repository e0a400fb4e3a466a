package rdb

import (
	"bufio"
	"flag"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

var benchKeys = flag.Int("keys", 1_000_000, "the number of keys in benchmarks, each with 64 bytes")

// hostOf is a plugin that hands over the running server.
type hostOf chan *router.Host

func (hostOf) Install(*router.Router)       {}
func (c hostOf) Start(h *router.Host) error { c <- h; return nil }

func runServer(b *testing.B) (*testenv.Server, *router.Host) {
	r, host := router.New(), make(hostOf, 1)
	r.Install(host)
	return testenv.Serve(b, r), <-host
}

func writeStrings(path string) {
	e := encoder{buf: append(make([]byte, 0, 90**benchKeys), "REDIS0010"...)}
	e.byte(opResize)
	e.length(uint64(*benchKeys))
	e.length(0)
	for i := range *benchKeys {
		e.byte(typeString)
		e.string(strconv.AppendInt([]byte("key:"), int64(i), 10))
		e.string(make([]byte, 64))
	}
	e.byte(opEnd)
	e.uint64(checksum(0, e.buf))
	check(os.WriteFile(path, e.buf, 0o600))
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkLoad loads one dump into a running server, and into a running Redis.
func BenchmarkLoad(b *testing.B) {
	var ours, theirs, ourCPU, theirCPU time.Duration
	for b.Loop() {
		peer := testenv.StartRedis(b, "--enable-debug-command", "yes")
		path := filepath.Join(peer.Dir, "dump.rdb")
		writeStrings(path)
		start := time.Now()
		// Unlike a test's client, redis-cli waits for as long as it takes.
		reply := must(exec.Command(testenv.Need(b, "redis-cli"), "-u", "redis://"+peer.Addr, "debug", "reload", "nosave").Output())
		theirs += time.Since(start)
		if string(reply) != "OK\n" {
			b.Fatalf("Redis: %s", reply)
		}
		for _, line := range strings.Fields(testenv.Dial(b, peer.Addr).Do("info", "cpu").Text) {
			if name, seconds, _ := strings.Cut(line, ":"); name == "used_cpu_sys" || name == "used_cpu_user" {
				theirCPU += must(time.ParseDuration(seconds + "s"))
			}
		}
		peer.Kill()

		server, h := runServer(b)
		dump := must(os.Open(path))
		runtime.GC()
		start, startCPU := time.Now(), ownCPU()
		must(Load(b.Context(), h, bufio.NewReaderSize(dump, 256<<10), Options{}))
		ours, ourCPU = ours+time.Since(start), ourCPU+ownCPU()-startCPU
		check(dump.Close())
		check(server.Stop())
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ourCPU.Seconds()/float64(b.N), "cpu-s/load")
	b.ReportMetric(float64(ours)/float64(theirs), "time/redis")
	b.ReportMetric(float64(ourCPU)/float64(theirCPU), "cpu/redis")
}

// BenchmarkSaveUnderWrites saves to a file while random keys are overwritten as fast
// as the consumer can, in turns of 200. A stall is the wait between two turns.
func BenchmarkSaveUnderWrites(b *testing.B) {
	_, h := runServer(b)
	var stalls []time.Duration
	var growth float64
	key, value := []byte("key:"), make([]byte, 64)
	set := func(i int) {
		key = strconv.AppendInt(key[:4], int64(i), 10)
		check(h.Groups().Default().Cache().Set(key, value))
		h.Groups().Pool().Settle()
	}
	done := make(chan error)
	h.Post(func() {
		for i := range *benchKeys {
			set(i)
		}
		done <- nil
	})
	check(<-done)
	for b.Loop() {
		out := must(os.Create(filepath.Join(b.TempDir(), "dump.rdb")))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		h.Post(func() {
			last, over := time.Now(), false
			must(Start(h, out, SaveOptions{}, func(err error) {
				runtime.ReadMemStats(&after)
				growth = max(growth, float64(after.TotalAlloc-before.TotalAlloc)/float64(h.Groups().Pool().Bytes()))
				over = true
				done <- err
			}))
			var turn func()
			turn = func() {
				if over {
					return
				}
				stalls = append(stalls, time.Since(last))
				for range 200 {
					set(rand.IntN(*benchKeys))
				}
				last = time.Now()
				h.After(0, turn)
			}
			turn()
		})
		check(<-done)
		check(out.Close())
	}
	slices.Sort(stalls)
	b.ReportMetric(100*growth, "%allocated")
	b.ReportMetric(float64(stalls[len(stalls)/2].Microseconds()), "µs-stall-p50")
	b.ReportMetric(float64(stalls[len(stalls)*99/100].Microseconds()), "µs-stall-p99")
	b.ReportMetric(float64(stalls[len(stalls)-1].Microseconds()), "µs-stall-max")
}
