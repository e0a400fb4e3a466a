package tenants

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// duringAScript is what an administrator sends while shop's script runs. A command that begins
// with "~" must wait for the script, and the others must not.
const duringAScript = `
config set maxmemory-policy allkeys-lru
config set maxmemory 1gb maxmemory-policy noeviction script-cache-size 1mb appendonly no
config set appendonly yes
group set default policy lfu
config resetstat
config get *
info everything
memory stats
group list
group info shop
group bigkeys shop
group hotkeys shop
group hitrates shop
group incidents shop
group add other
group set blog maxbytes 1gb
client list
client kill user shop
acl setuser shop -set
acl deluser shop
script flush
function flush
bgsave
bgrewriteaof
slowlog get
~save
~flushall
~swapdb blog shop
~move k shop
~copy k k db shop
~group set shop maxbytes 1gb
~group drop shop
~client pause 1 write
~replicaof no one
~shutdown force
`

// A busyServer has a script in shop that has written, and runs until it is killed.
type busyServer struct {
	*testenv.Server
	admin, loud *topology.Node
}

func serveBusy(t *testing.T, source string) busyServer {
	r := newRouter(persist.Plugin(persist.Options{Dir: t.TempDir()}), replication.Plugin(replication.Options{}))
	s := busyServer{Server: testenv.Serve(t, r)}
	s.admin = topology.Connect(t, s.RedisAddr)
	s.admin.AwaitInfo("loading", "0")
	s.admin.Run(slices.Concat(recipe("shop"), recipe("blog"), []string{"config set busy-reply-threshold 1 script-time-limit 5000", "set k v"})...)
	s.loud = login(t, s.RedisAddr, "shop")
	colleague := login(t, s.RedisAddr, "shop")
	s.loud.Send("eval", source, "0")
	testenv.Await(t, "BUSY", func() bool { return colleague.Do("get", "k").Err() != nil })
	return s
}

// expectNeighboursServed has some round trips, so that a command that was sent before has begun.
func (s busyServer) expectNeighboursServed(t *testing.T) {
	t.Helper()
	blog := login(t, s.RedisAddr, "blog")
	for range 5 {
		blog.Expect(`eval "return redis.call('set', 'k', 'v')" 0`, "OK")
		s.admin.Expect("set k v", "OK")
	}
}

const writeAndSpin = "redis.call('set', 'k', 'v') while true do end"

func TestAScriptHoldsOnlyItsGroupWhateverAnAdministratorDoes(t *testing.T) {
	for line := range strings.SplitSeq(strings.TrimSpace(duringAScript), "\n") {
		t.Run(line, func(t *testing.T) {
			s := serveBusy(t, writeAndSpin)
			command, waits := strings.CutPrefix(line, "~")
			other := topology.Connect(t, s.RedisAddr)
			other.Send(testenv.Split(t, command)...)
			if !waits {
				if err := other.Receive().Err(); err != nil {
					t.Fatal(err)
				}
			}
			s.expectNeighboursServed(t)
			s.admin.Expect("group kill shop", "OK") // so it was still running
			if waits && !strings.HasPrefix(command, "shutdown") {
				if err := other.Receive().Err(); err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func TestAScriptHoldsOnlyItsGroupWhenItsClientGoesOrAReplicaComes(t *testing.T) {
	for name, source := range map[string]string{"a writer": writeAndSpin, "a reader": "while true do end"} {
		t.Run(name, func(t *testing.T) {
			s := serveBusy(t, source)
			s.loud.Close()
			replica := topology.Connect(t, testenv.Serve(t, newRouter(replication.Plugin(replication.Options{ReplicaOf: s.RedisAddr}))).RedisAddr)
			s.admin.AwaitInfo("connected_slaves", "1")
			s.expectNeighboursServed(t)
			s.admin.Expect("group kill shop", "OK")
			s.admin.ExpectCopies(replica)
		})
	}
}

func TestShutdownWaitsForABusyScriptAndServesOthers(t *testing.T) {
	s := serveBusy(t, writeAndSpin)
	shutDown := func(srv *respmux.Server) <-chan error {
		outcome := make(chan error, 1)
		go func() { outcome <- srv.Shutdown(context.Background()) }()
		return outcome
	}
	aborted := shutDown(s.Server.Server)
	testenv.Await(t, "a shutdown to abort", func() bool { return s.admin.Do("shutdown", "abort").Err() == nil })
	if err := <-aborted; !errors.Is(err, router.ErrShutdownAborted) {
		t.Errorf("the first shutdown ended with %v", err)
	}

	outcome := shutDown(s.Server.Server)
	s.expectNeighboursServed(t)
	s.admin.Expect("group kill shop", "OK")
	if err := <-outcome; err != nil {
		t.Errorf("the second shutdown ended with %v", err)
	}
}

func TestAHeldGroupTakesANewDefaultPolicyAsItsScriptEnds(t *testing.T) {
	s := newRig(t, newRouter())
	s.Expect("group set shop maxkeys 1", "OK")
	loud := s.login("shop")
	s.park(loud, longWrite)
	s.expectServed(s.Client, "config set maxmemory-policy noeviction", "OK")
	s.expectNext(loud, "1")
	loud.Expect("set other v", "(error) OOM ...")
	s.Expect("config get cachestrategy shop", `"noeviction"`)
}

func TestWhatWaitsForScriptsIsNotPutOffByASeriesOfThem(t *testing.T) {
	for _, command := range []string{"client pause 1000 write", "flushall"} {
		t.Run(command, func(t *testing.T) {
			s := newRig(t, newRouter())
			shop, blog := s.login("shop"), s.login("blog")
			s.park(shop, longWrite)
			s.park(blog, longWrite)
			s.Advance(time.Second) // which is how long each group may then be kept back
			for _, c := range []*routertest.Client{shop, blog} {
				s.send(c, longWrite)
			}
			s.send(s.Client, command)
			reply, answered := s.Receive()
			for !answered && s.step() {
				reply, answered = s.Receive()
			}
			s.compare(reply, "OK")
			for _, c := range []*routertest.Client{shop, blog} {
				first, _ := c.Receive()
				s.compare(first, "1")
				s.expectSilence(c)
			}
		})
	}
}

func TestTwoWritersThatAwaitScriptsDoNotWaitForEachOther(t *testing.T) {
	for steps := range 2 {
		s := newRig(t, newRouter())
		shop, blog, h, done := s.login("shop"), s.login("blog"), s.Host(), 0
		await := func() {
			h.After(0, func() {
				h.StartYielding(router.Write, func() {
					h.AwaitWriters()
					done++
				})
			})
			s.Advance(0)
		}
		s.park(shop, strings.Replace(longWrite, "500", "100", 1))
		s.park(blog, longWrite)
		for range steps {
			s.step()
		}
		await()
		s.step() // so that the second waits for the other script
		await()
		s.expectNext(blog, "1")
		if done != 2 {
			t.Errorf("after %d steps, %d of the 2 ended", steps, done)
		}
	}
}

func TestAKilledScriptDoesNotBeginToWrite(t *testing.T) {
	s := newRig(t, newRouter())
	loud, colleague := s.login("shop"), s.login("shop")
	loud.Do(expand("sadd set #", 4000)...)
	s.park(loud, `eval "redis.call('sintercard', 2, 'set', 'set') redis.call('del', 'set')" 0`)
	s.expectServed(colleague, "script kill", "OK")
	s.expectNext(loud, "(error) ERR Script killed by user with SCRIPT KILL... script: ...")
	loud.Expect("exists set", "1")
}
