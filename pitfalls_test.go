package respmux_test

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
)

// These tests put a whole server through what has gone wrong in others.

// runTool runs one of Redis's programs against addr, and returns what it prints.
func runTool(t *testing.T, program, addr string, args ...string) string {
	t.Helper()
	host, port, _ := net.SplitHostPort(addr)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, testenv.Need(t, program), append([]string{"-h", host, "-p", port}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", program, err, out)
	}
	return string(out)
}

func clientInfo(c *testenv.Client) map[string]string {
	fields := map[string]string{}
	for field := range strings.FieldsSeq(c.Do("client", "info").Text) {
		name, value, _ := strings.Cut(field, "=")
		fields[name] = value
	}
	return fields
}

func TestTheHeirOfADescriptorSeesNothingOfTheLastClient(t *testing.T) {
	addr, used := testenv.Serve(t, standard.Router()).RedisAddr, map[string]bool{}
	testenv.Dial(t, addr).Expect("setrange large 1000000 x", "1000001")
	for heirs := 0; heirs < 20; {
		conn := must(net.Dial("tcp", addr))
		c := testenv.NewClient(t, conn)
		info := clientInfo(c)
		if got := fmt.Sprint(info["name"], info["db"], info["resp"], info["multi"]); got != "02-1" {
			t.Fatalf("a new client is %v", info)
		}
		c.Expect("echo mine", `"mine"`)
		if used[info["fd"]] {
			heirs++
		}
		used[info["fd"]] = true
		must(conn.Write([]byte("get large\nhello 3 setname old\nselect 1\nmulti\n*2\r\n$4\r\nECHO\r\n$6\r\nsec")))
		c.Close()
	}
}

func TestRedisBenchmarkFinishesManyDeepPipelines(t *testing.T) {
	const requests = 512 * 512
	addr := testenv.Serve(t, standard.Router()).RedisAddr
	runTool(t, "redis-benchmark", addr, "-P", "512", "-c", "512", "-n", strconv.Itoa(requests), "-q", "incr", "n")
	if n, _ := strconv.Atoi(testenv.Dial(t, addr).Do("get", "n").Text); n < requests {
		t.Errorf("%d of %d commands ran", n, requests)
	}
}

func TestRedisCLIExplainsACustomCommand(t *testing.T) {
	r := standard.Router()
	r.Handle("visit :group :page<key> [by :n<int>]", (*router.Context).ReplyOK, router.Summary("Count visits to a page."))
	out := runTool(t, "redis-cli", testenv.Serve(t, r).RedisAddr, "help", "visit")
	if !strings.Contains(out, "page [BY n]") || !strings.Contains(out, "Count visits to a page.") {
		t.Errorf("redis-cli printed %q", out)
	}
}

func TestHelloLogsInAsTheFirstCommand(t *testing.T) {
	addr := testenv.Serve(t, protected(acl.Options{Password: "pw"})).RedisAddr
	testenv.Dial(t, addr).Expect("get k", "(error) NOAUTH Authentication required.")
	c := testenv.Dial(t, addr)
	if reply := c.Do("HELLO", "3", "AUTH", "default", "pw"); reply.Kind != router.KindMap {
		t.Errorf("got %s", reply)
	}
	c.Expect("get k", "(nil)")
}

func TestClientInfoHasEveryFieldThatRedisPrints(t *testing.T) {
	ours, redis := clientInfo(testenv.Dial(t, testenv.Serve(t, standard.Router()).RedisAddr)), clientInfo(testenv.Dial(t, testenv.StartRedis(t).Addr))
	for name := range redis {
		if _, ok := ours[name]; !ok {
			t.Errorf("%s is missing", name)
		}
	}
	if redis["cmd"] != "client|info" {
		t.Errorf("Redis printed %v", redis)
	}
}

func TestTheCursorsOfCollectionsFitJavaScript(t *testing.T) {
	c := testenv.Dial(t, testenv.Serve(t, standard.Router()).RedisAddr)
	for scan, add := range map[string]string{"hscan": "hset", "sscan": "sadd", "zscan": "zadd"} {
		words := []string{add, scan}
		for i := range 4000 {
			words = append(words, strconv.Itoa(i))
		}
		c.Do(words...)
		steps := 0
		for cursor := "0"; steps == 0 || cursor != "0"; steps++ {
			cursor = c.Do(scan, scan, cursor, "count", "50").Elems[0].Text
			if _, err := strconv.ParseUint(cursor, 10, 53); err != nil {
				t.Fatalf("%s: %v", scan, err)
			}
		}
		if steps == 1 {
			t.Errorf("%s gave no cursor", scan)
		}
	}
}

func TestPlainInfoHasWhatFrameworksRead(t *testing.T) {
	c := testenv.Dial(t, testenv.Serve(t, standard.Router()).RedisAddr)
	c.Expect("set k v", "OK")
	info := c.Do("info").Text
	for _, line := range []string{`redis_version:7\.4\.\d+`, "redis_mode:standalone", "loading:0", `maxmemory_policy:\w+`, "db0:keys=1,expires=0,avg_ttl=0"} {
		if !regexp.MustCompile(`\n` + line + `\r\n`).MatchString(info) {
			t.Errorf("%s is missing", line)
		}
	}
}

func TestAKeyThatNobodyReadsIsAnnouncedWhenItExpires(t *testing.T) {
	addr := testenv.Serve(t, standard.Router()).RedisAddr
	c, listener := testenv.Dial(t, addr), testenv.Dial(t, addr)
	c.Expect("CONFIG SET notify-keyspace-events Ex", "OK")
	listener.Do("psubscribe", "*")
	c.Expect("set session v px 1", "OK")
	if got := listener.Receive().String(); got != `["pmessage" "*" "__keyevent@0__:expired" "session"]` {
		t.Errorf("got %s", got)
	}
}

func TestOneDatabaseThatFillsMemorySparesAnother(t *testing.T) {
	c, value := testenv.Dial(t, testenv.Serve(t, standard.Router(), respmux.MaxMemory(2<<20)).RedisAddr), strings.Repeat("x", 4000)
	for db, keys := range []int{100, 2000} {
		c.Expect(fmt.Sprint("select ", db), "OK")
		for i := range keys {
			c.Expect(fmt.Sprint("set key", i, " ", value), "OK")
		}
	}
	if kept := c.Do("dbsize").Int; kept > 1000 {
		t.Fatalf("%d keys were kept, so memory did not fill", kept)
	}
	c.Expect("select 0", "OK")
	c.Expect("dbsize", "100")
}

func TestAHealthCheckOvertakesABacklog(t *testing.T) {
	const flooders, depth = 20, 100
	r, ran, ranFirst := standard.Router(), 0, -1
	r.Observe(func(c *router.Context, _ time.Duration, _ error) {
		switch c.Route().Name() {
		case "incr":
			ran++
		case "ping":
			ranFirst = ran
		}
	})
	srv := testenv.Serve(t, r)
	var clients []*testenv.Client
	for range flooders + 1 {
		clients = append(clients, testenv.Dial(t, srv.RedisAddr))
		clients[len(clients)-1].Expect("select 0", "OK")
	}
	// The consumer is held until the backlog, and after it the PING, have been read.
	held, queued, done := make(chan struct{}), make(chan int), make(chan error)
	go func() {
		done <- srv.Update(t.Context(), func(h *router.Host) error {
			for close(held); <-queued == 0; {
				queued <- len(slices.DeleteFunc(h.Conns(), func(c *router.Conn) bool { return c.Stats().PendingIn == 0 }))
			}
			return nil
		})
	}()
	<-held
	for i, c := range clients {
		commands := slices.Repeat([][]string{{"incr", "n"}}, depth)
		if i == flooders {
			commands = [][]string{{"ping"}}
		}
		if err := c.Write(commands...); err != nil {
			t.Error(err)
		}
		testenv.Await(t, "the commands to be read", func() bool { queued <- 0; return <-queued > i })
	}
	queued <- 1
	if err := <-done; err != nil || clients[flooders].Receive().Text != "PONG" {
		t.Fatal("no PONG: ", err)
	}
	if err := srv.Stop(); err != nil || ranFirst >= flooders*depth/2 {
		t.Errorf("%d of %d commands ran before the PING; %v", ranFirst, flooders*depth, err)
	}
}

// A reactor may close a socket whose event it has yet to come to.
func TestKillingBusyClientsLogsNoWarning(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	addr := testenv.Serve(t, standard.Router(), respmux.Logger(zap.New(core)), respmux.Reactors(1)).RedisAddr
	admin := testenv.Dial(t, addr)
	for range 50 {
		var victims []*testenv.Client
		for range 8 {
			victims = append(victims, testenv.Dial(t, addr))
			victims[len(victims)-1].Expect("ping", "PONG")
		}
		admin.Expect("ping", "PONG")
		admin.Send("client", "kill", "type", "normal")
		for _, c := range victims {
			_ = c.Write([]string{"ping"}) // it may be too late
		}
		admin.Receive()
		for _, c := range victims {
			c.Close()
		}
	}
	for _, entry := range logs.All() {
		t.Fatalf("the log has %q", entry.Message)
	}
}
