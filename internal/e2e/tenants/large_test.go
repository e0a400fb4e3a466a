package tenants

// These tests are of DUMP, RESTORE and MIGRATE with one large key.

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// compressedList returns Redis's DUMP of a list of strings of x, which is about 88 times smaller than they are.
func compressedList(redis *testenv.Client, elements, size int) string {
	redis.Do("del", "k")
	redis.Do("eval", "for i = 1, ARGV[1] do redis.call('rpush', 'k', string.rep('x', ARGV[2])) end", "0", fmt.Sprint(elements), fmt.Sprint(size))
	return redis.Do("dump", "k").Text
}

func wantReply(t *testing.T, what string, got router.Reply, want string) {
	t.Helper()
	if !strings.Contains(got.String(), want) {
		t.Errorf("%s: got %.200s, want %s", what, got, want)
	}
}

func TestRestoreNeverExpandsPastALimit(t *testing.T) {
	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	tooLarge, fits, oneElement := compressedList(redis, 40, 100_000), compressedList(redis, 15, 100_000), compressedList(redis, 1, 1_500_000)
	const full = "OOM command not allowed"
	for _, limit := range []string{"group set shop maxbytes 2mb", "group set shop maxbytes 2mb policy noeviction", "config set maxmemory 2mb"} {
		t.Run(limit, func(t *testing.T) {
			s := newRig(t, newRouter())
			s.Expect(limit, "OK")
			shop := s.login("shop")
			shop.Expect("mset k old other 1", "OK")
			wantReply(t, "alone", shop.Do("restore", "k", "0", tooLarge, "replace"), full)
			wantReply(t, "in a script", shop.Do("eval", "redis.call('incr', 'other') return redis.call('restore', 'k', 0, ARGV[1], 'replace')", "0", tooLarge), full)
			shop.Expect("multi", "OK")
			shop.Expect("incr other", "QUEUED")
			shop.Do("restore", "k", "0", tooLarge, "replace")
			wantReply(t, "in a transaction", shop.Do("exec"), "[3 (error) "+full)
			shop.Expect("mget k other", `["old" "3"]`)

			for range 2 { // the second needs the room of the value that it replaces
				wantReply(t, "a value that fits", shop.Do("restore", "k", "0", fits, "replace"), "OK")
			}
			shop.Expect("llen k", "15")

			s.Expect("group set shop maxclientbytes 1200kb", "OK")
			wantReply(t, "an element past the quota", shop.Do("restore", "k", "0", oneElement, "replace"), "maxclientbytes")
			shop.Expect("llen k", "15")
			if held := groupInfo(t, s.Do("group", "info", "shop"), "client_bytes"); held > 500_000 {
				t.Errorf("the group's clients are still charged %d bytes", held)
			}
		})
	}
}

func TestAParkedRestoreHoldsOnlyItsGroupAndShowsNoPart(t *testing.T) {
	s := newRig(t, newRouter())
	shop, other, blog := s.login("shop"), s.login("shop"), s.login("blog")
	shop.Do(append([]string{"sadd", "k"}, numbered(5000, "m#")...)...)
	payload := shop.Do("dump", "k").Text
	shop.Expect("set k old", "OK")

	s.setStepwise(true)
	shop.Send("restore", "k", "0", payload, "replace")
	for range 2000 {
		s.step()
	}
	s.expectSilence(shop)
	s.send(other, "scard k")
	s.expectServed(blog, "set a 1", "OK")
	s.expectSilence(other)
	s.expectNext(shop, "OK")
	s.expectNext(other, "5000")
}

func TestALargeDumpIsSentFromAFile(t *testing.T) {
	const size = 24 << 20 // more than sockets hold
	addr := testenv.Serve(t, newRouter()).RedisAddr
	admin := testenv.Dial(t, addr)
	for _, line := range append(recipe("shop"), "group set shop maxclientbytes 8mb") {
		admin.Expect(line, "OK")
	}
	shop := testenv.Dial(t, addr)
	shop.Expect("auth shop secret", "OK")
	shop.Expect(fmt.Sprint("setrange k ", size-1, " x"), fmt.Sprint(size))

	// A client that does not read holds neither the group nor its quota, but the group gets no second file.
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	slow, replies := testenv.NewClient(t, conn), bufio.NewReader(conn)
	defer slow.Close()
	slow.Expect("auth shop secret", "OK")
	if err := slow.Write([]string{"dump", "k"}, []string{"ping"}); err != nil {
		t.Fatal(err)
	}
	if _, err := replies.Peek(1); err != nil {
		t.Fatal(err)
	}
	wantReply(t, "a second DUMP", shop.Do("dump", "k"), "maxclientbytes")
	shop.Expect("setrange k 0 y", fmt.Sprint(size))
	shop.Expect("multi", "OK")
	shop.Expect("dump k", "QUEUED")
	wantReply(t, "in a transaction", shop.Do("exec"), "maxclientbytes")

	payload, _ := router.ReadReply(replies) // a failure shows below
	next, _ := router.ReadReply(replies)
	wantReply(t, "the next command", next, "PONG")
	wantReply(t, "restoring it", admin.Do("restore", "k", "0", payload.Text), "OK")
	admin.Expect("getrange k 0 0", `"\x00"`)
	admin.Expect("getrange k -1 -1", `"x"`)

	wantReply(t, "in a script", admin.Do("eval", "return #redis.call('dump', 'k')", "0"), fmt.Sprint(len(payload.Text)))
	admin.Expect("multi", "OK")
	admin.Expect("dump k", "QUEUED")
	if got := admin.Do("exec"); len(got.Elems) != 1 || got.Elems[0].Text != payload.Text {
		t.Errorf("in a transaction with room for it: %.100s", got)
	}

	to := testenv.StartRedis(t).Addr
	admin.Expect("migrate "+strings.Replace(to, ":", " ", 1)+" k 0 9000", "OK")
	testenv.Dial(t, to).Expect("strlen k", fmt.Sprint(size))
}

func TestARestoredValueIsLoggedOnce(t *testing.T) {
	const fields, size = 4000, 1000
	dir := t.TempDir()
	start := func() (*testenv.Server, *testenv.Client) {
		s := testenv.Serve(t, newRouter(persist.Plugin(persist.Options{Dir: dir})))
		c := testenv.Dial(t, s.RedisAddr)
		testenv.Await(t, "the load", func() bool { return c.Do("ping").Err() == nil })
		return s, c
	}
	source := testenv.Dial(t, testenv.Serve(t, newRouter()).RedisAddr)
	source.Do(append([]string{"hset", "k"}, numbered(fields, "f# "+strings.Repeat("v", size))...)...)
	s, c := start()
	wantReply(t, "RESTORE", c.Do("restore", "k", "900000", source.Do("dump", "k").Text), "OK")
	c.Send("shutdown", "nosave")
	_, _ = c.Read() // the connection ends
	_ = s.Stop()    // it has stopped already

	var logged int64
	logs, _ := filepath.Glob(filepath.Join(dir, "log-*"))
	for _, log := range logs {
		if info, err := os.Stat(log); err == nil {
			logged += info.Size()
		}
	}
	if logged < fields*size || logged > fields*size*12/10 {
		t.Errorf("the log has %d bytes, for a value of %d", logged, fields*size)
	}
	_, c = start()
	c.Expect("hlen k", fmt.Sprint(fields))
	c.Expect("persist k", "1")
}
