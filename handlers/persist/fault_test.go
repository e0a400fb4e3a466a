package persist

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// A life is a server's run from a used directory, with saves among its writes. Each
// write adds to two strings in one unit, so a replay that repeats or tears one shows.
type life struct{ sent, acked atomic.Int64 }

func twice(r *router.Router) {
	r.Handle("twice :group", func(c *router.Context) error {
		for _, key := range []string{"a", "b"} {
			if _, err := c.Cache().Append([]byte(key), []byte("x")); err != nil {
				return err
			}
		}
		return c.ReplyOK()
	}, router.Writes())
	r.Handle("length :group :key<key>", func(c *router.Context) error {
		length := 0
		if it, ok := c.Cache().Peek(c.Bytes("key")); ok {
			for word := range it.Words() {
				length += len(word)
			}
		}
		return c.ReplyInt(int64(length))
	})
}

func lifeSetup(d *memDisk) setup {
	return setup{Options: Options{Fsync: Always}, disk: d, plugins: []router.Plugin{router.PluginFunc(twice)}}
}

// usedDisk has a snapshot, a log with a torn end, and two writes.
func usedDisk(t *testing.T) *memDisk {
	d := newMemDisk()
	s := lifeSetup(d).start(t)
	s.run("twice 0; save; twice 0")
	s.close()
	log := d.names[must(d.list())[1]]
	log.data = append(log.data, "#0000"...)
	return d.image(false, false)
}

// live goes on through errors, since every fault has to heal.
func (l *life) live(t *testing.T, d *memDisk) {
	l.sent.Store(2)
	l.acked.Store(2)
	c := lifeSetup(d)
	c.Save = SaveRules{{1 << 60, 1}} // for the snapshot at the end
	s := c.launch(t)
	if s.store.Wait(t.Context()) != nil {
		_ = s.stop()
		return
	}
	for _, command := range []string{"save", "bgrewriteaof", "save", "lastsave"} {
		testenv.Await(t, "a write to be accepted", func() bool {
			l.sent.Add(1)
			_, err := s.try("twice 0")
			if _, refused := errors.AsType[*router.Error](err); refused {
				l.sent.Add(-1)
				expectError(t, err, "MISCONF", "no space left")
			}
			return err == nil
		})
		l.acked.Add(1)
		_, _ = s.try(command)
	}
	_ = s.stop()
}

func expectWrites(t *testing.T, d *memDisk, least, most int64, when string) {
	t.Helper()
	s := lifeSetup(d).launch(t)
	if err := s.store.Wait(t.Context()); err != nil {
		t.Fatalf("%s: %v", when, err)
	}
	if a, b := s.run("length 0 a").Int, s.run("length 0 b").Int; a != b || a < least || a > most {
		t.Fatalf("%s: the strings have %d and %d, want both from %d to %d", when, a, b, least, most)
	}
	s.close()
}

func TestACrashAtAnyStepLosesNothingAcknowledged(t *testing.T) {
	type crash struct {
		disk        *memDisk
		least, most int64
		when        string
	}
	crashes := map[string]crash{}
	var mu sync.Mutex
	d, l := usedDisk(t), new(life)
	d.intercept(func(op, name string) error {
		mu.Lock()
		defer mu.Unlock()
		for kind := range 4 {
			least := l.acked.Load()
			image := d.image(kind&1 != 0, kind&2 != 0)
			key := fmt.Sprint(least)
			for _, file := range must(image.list()) {
				key += fmt.Sprintf("%s %q", file, image.names[file].data)
			}
			if _, seen := crashes[key]; !seen {
				crashes[key] = crash{image, least, l.sent.Load(), fmt.Sprintf("a crash of kind %d before %s %s", kind, op, name)}
			}
		}
		return nil
	})
	l.live(t, d)
	if l.acked.Load() != 6 || len(crashes) < 40 {
		t.Fatalf("only %d writes and %d crashes", l.acked.Load(), len(crashes))
	}
	for _, c := range crashes {
		expectWrites(t, c.disk, c.least, c.most, c.when)
	}
}

func TestAFailureOfAnyOperationLosesNothingAndHeals(t *testing.T) {
	used := usedDisk(t)
	// failAt returns how many operations there were.
	failAt := func(t *testing.T, n int64) int64 {
		var count atomic.Int64
		d, l := used.image(false, false), new(life)
		d.intercept(func(string, string) error {
			if count.Add(1) == n {
				return syscall.ENOSPC
			}
			return nil
		})
		l.live(t, d)
		expectWrites(t, d.image(true, true), l.acked.Load(), l.sent.Load(), "after a power cut")
		expectWrites(t, d.image(false, false), l.acked.Load(), l.sent.Load(), "after a restart")
		return count.Load()
	}
	var all sync.WaitGroup // they mostly wait to retry, so they run together
	for n := range failAt(t, 0) {
		all.Go(func() { t.Run(strconv.Itoa(int(n+1)), func(t *testing.T) { failAt(t, n+1) }) })
	}
	all.Wait()
}

func failing(op string) func(string, string) error {
	return func(tried, _ string) error {
		if tried == op {
			return syscall.ENOSPC
		}
		return nil
	}
}

func TestAFaultRefusesWritesAndKeepsReadsGoing(t *testing.T) {
	for _, op := range []string{"write", "sync"} {
		for _, mode := range []Fsync{Always, EverySecond} {
			t.Run(fmt.Sprint(op, " ", mode), func(t *testing.T) {
				t.Parallel()
				c := setup{Options: Options{Fsync: mode}, disk: newMemDisk(), listen: true}
				s := c.start(t)
				s.run("set 0 old 1; save")
				c.disk.intercept(failing(op))
				writer := s.dial()
				writer.Send("set", "new", "2")
				if reply, err := writer.Read(); (err != nil) != (mode == Always || op == "write") {
					t.Fatalf("the write got %v, %v", reply, err)
				}
				s.awaitInfo("aof_last_write_status:err")
				s.expect("set 0 refused 3", "(error) MISCONF Errors writing to the AOF file: no space left on device")
				s.expect("get 0 old", `"1"`)
				for _, read := range []string{"get 0 new", "keys 0 *"} {
					if _, err := s.try(read); (err != nil) != (mode == Always) {
						t.Errorf("%s: %v", read, err)
					}
				}
				c.disk.intercept(nil)
				s.awaitInfo("aof_last_write_status:ok")
				s.run("config set appendfsync always; set 0 later 4")
				c.disk = c.disk.image(true, true)
				c.start(t).expect("mget 0 old new refused later", `["1" "2" (nil) "4"]`)
			})
		}
	}
}

// stall blocks the disk's operations of one kind, and tells of the first.
func stall(t *testing.T, d *memDisk, op string) (reached <-chan struct{}, count *atomic.Int64, resume func()) {
	first, gate, count := make(chan struct{}, 1), make(chan struct{}), new(atomic.Int64)
	d.intercept(func(tried, _ string) error {
		if tried == op {
			count.Add(1)
			offer(first, struct{}{})
			<-gate
		}
		return nil
	})
	resume = sync.OnceFunc(func() { close(gate) })
	t.Cleanup(resume)
	return first, count, resume
}

// await waits until a condition holds on the consumer.
func (s *server) await(what string, holds func(*router.Host) bool) {
	s.t.Helper()
	testenv.Await(s.t, what, func() (ok bool) {
		return s.Update(s.t.Context(), func(h *router.Host) error { ok = holds(h); return nil }) == nil && ok
	})
}

func TestRepliesAndPushesWaitForOneSharedSync(t *testing.T) {
	c := setup{Options: Options{Fsync: Always}, disk: newMemDisk(), listen: true}
	s := c.start(t)
	s.run("config set notify-keyspace-events E$")
	subscriber := s.dial()
	subscriber.Do("subscribe", "__keyevent@0__:set")
	reached, syncs, resume := stall(t, c.disk, "sync")

	var resumed atomic.Bool
	var clients sync.WaitGroup
	receive := func(client *testenv.Client) {
		clients.Go(func() {
			if reply, err := client.Read(); err != nil || !resumed.Load() {
				t.Errorf("got %v, %v before the sync", reply, err)
			}
		})
	}
	receive(subscriber)
	for i := range 20 {
		client := s.dial()
		client.Send("set", strconv.Itoa(i), "v")
		receive(client)
		if i == 0 {
			<-reached
		}
	}
	reader := s.dial()
	reader.Send("get", "0")
	receive(reader)
	s.await("the consumer to run them all", func(h *router.Host) bool {
		stats := h.Groups().Default().Cache().Stats()
		return stats.Keys == 20 && stats.Hits > 0
	})
	resumed.Store(true)
	resume()
	clients.Wait()
	if syncs.Load() > 2 {
		t.Errorf("%d syncs", syncs.Load())
	}
}

func TestAFullDiskRefusesAWriteBeforeItIsMade(t *testing.T) {
	c := setup{disk: newMemDisk(), listen: true}
	s := c.start(t)
	s.run("set 0 k old")
	c.disk.intercept(failing("reserve"))
	client, value, accepted := s.dial(), strings.Repeat("v", 100_000), int64(0)
	for client.Do("rpush", "l", value).Err() == nil {
		accepted++
		if accepted > 100 {
			t.Fatal("no write was refused")
		}
	}
	expectError(t, client.Do("set", "k", value+value).Err(), "MISCONF", "no space left")
	client.Expect("get k", `"old"`)
	client.Expect("llen l", fmt.Sprint(accepted))
	s.awaitInfo("aof_last_write_status:err")

	c.disk.intercept(nil)
	client.Expect("set k "+value+value, "OK")
	s.awaitInfo("aof_last_write_status:ok")
	c.disk = c.disk.image(false, false)
	c.start(t).expect("llen 0 l", fmt.Sprint(accepted))
}

func TestAnAcknowledgedWriteHasBeenHandedToTheSystem(t *testing.T) {
	for _, mode := range []Fsync{EverySecond, Never} {
		c := setup{Options: Options{Fsync: mode}, disk: newMemDisk(), listen: true}
		s := c.start(t)
		client := s.dial()
		for n := 1; n <= 60; n++ {
			switch n % 3 {
			case 0:
				client.Do("incr", "n")
			case 1:
				s.run("incr 0 n")
			default:
				s.await("an Update", func(h *router.Host) bool {
					_, err := h.Groups().Default().Cache().IncrBy([]byte("n"), 1)
					return err == nil
				})
			}
			killed := setup{disk: c.disk.image(false, false)}.start(t)
			killed.expect("get 0 n", fmt.Sprintf(`"%d"`, n))
			killed.close()
			if n%7 == 0 {
				s.run("bgrewriteaof")
			}
		}
	}
}

func TestAPipelineIsWrittenAtOnce(t *testing.T) {
	c := setup{Options: Options{Fsync: Never}, disk: newMemDisk(), listen: true}
	s := c.start(t)
	s.run("set 0 k v")
	var writes atomic.Int64
	c.disk.intercept(func(op, _ string) error {
		if op == "write" {
			writes.Add(1)
		}
		return nil
	})
	conn := must(net.Dial("tcp", s.Addr(router.RedisDialect).String()))
	defer conn.Close()
	must(io.WriteString(conn, strings.Repeat("SET k v\r\n", 1000)))
	must(io.ReadFull(conn, make([]byte, 1000*len("+OK\r\n"))))
	if n := writes.Load() / 2; n == 0 || n > 250 {
		t.Errorf("%d writes", n)
	}
}

func TestAFailingLogIsGivenUpBeforeItsBufferGrowsWithoutEnd(t *testing.T) {
	c := setup{disk: newMemDisk(), adjust: func(s *Store) { s.hardLimit = 10_000 }}
	s := c.start(t)
	s.run("save")
	first := s.store.log
	c.disk.intercept(failing("write"))
	grow := func(h *router.Host) error {
		_, err := h.Groups().Default().Cache().Append([]byte("s"), make([]byte, 600))
		return err
	}
	expectError(t, s.Update(t.Context(), grow), "could not be written")
	for givenUp := false; !givenUp; {
		expectError(t, s.Update(t.Context(), func(h *router.Host) error {
			givenUp = s.store.log != first
			return grow(h)
		}), "could not be written")
	}
	c.disk.intercept(nil)
	s.awaitInfo("aof_last_write_status:ok")
	s.run("set 0 k v")
	want := s.state()
	s.close()
	c.start(t).expectState(want)
}

// shutDown checks that a command stops the server, and gets no reply.
func (s *server) shutDown(line string) {
	s.t.Helper()
	client := s.dial()
	client.Send(strings.Fields(line)...)
	if reply, err := client.Read(); err == nil {
		s.t.Fatalf("%s: %v", line, reply)
	}
	s.awaitStop()
}

func (s *server) awaitStop() {
	s.t.Helper()
	testenv.Await(s.t, "the server to stop", func() bool {
		return s.Update(context.Background(), func(*router.Host) error { return nil }) != nil
	})
	s.close()
}

func TestShutdownSavesOrRefuses(t *testing.T) {
	c := setup{Options: Options{NoLog: true}, disk: newMemDisk(), listen: true}
	s := c.start(t)
	s.run("set 0 k saved")
	c.disk.intercept(failing("rename"))
	s.expect("shutdown", "(error) ERR Errors trying to SHUTDOWN. Check logs.")
	_, err := s.try("set 0 k refused")
	expectError(t, err, "MISCONF", "no space left")
	c.disk.intercept(nil)
	s.shutDown("shutdown")

	s = c.start(t)
	s.run("set 0 k unsaved")
	s.shutDown("shutdown nosave")
	c.start(t).expect("get 0 k", `"saved"`)
}

func TestShutdownNosaveEndsABusyScriptAndStoresNoneOfIt(t *testing.T) {
	c := setup{disk: newMemDisk(), listen: true, plugins: append(handlers.Standard(), script.Plugin(script.Options{}))}
	s := c.start(t)
	s.run("config set busy-reply-threshold 1; set 0 k before")
	runner, other := s.dial(), s.dial()
	runner.Send("eval", "redis.call('set', 'k', 'half') while true do end", "0")
	testenv.Await(t, "BUSY", func() bool { return other.Do("get", "k").Err() != nil })
	expectError(t, other.Do("shutdown").Err(), "BUSY")
	other.Send("shutdown", "nosave")
	s.awaitStop()
	c.plugins = nil
	c.start(t).expect("get 0 k", `"before"`)
}

func TestShutdownForceStopsEvenIfTheSaveFails(t *testing.T) {
	c := setup{Options: Options{NoLog: true}, disk: newMemDisk(), listen: true}
	s := c.start(t)
	s.run("set 0 k saved; save; set 0 k lost")
	c.disk.intercept(failing("rename"))
	client := s.dial()
	client.Send("shutdown", "force")
	if reply, err := client.Read(); err == nil {
		t.Fatalf("got %s, want to be disconnected", reply)
	}
	_ = s.stop() // which may report the failure
	c.disk.intercept(nil)
	c.start(t).expect("get 0 k", `"saved"`)
}
