package persist

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

var killRounds = flag.Int("kill-rounds", 3, "how many times to kill the server")

// serveBinary starts the real program, and waits until it has loaded.
func serveBinary(t *testing.T, binary string, args ...string) (p *testenv.Process, addr string) {
	t.Helper()
	for {
		addr = testenv.FreeAddr(t)
		p = testenv.Start(t, exec.Command(binary, append([]string{"serve", "--log-format", "json", "--listen", "none", "--redis-listen", addr}, args...)...))
		testenv.Await(t, "the server to load", func() bool {
			return p.Exited() || strings.Contains(p.Output(), `"listening"`) && strings.Contains(p.Output(), `"loaded"`)
		})
		if !p.Exited() {
			return p, addr
		}
		if !strings.Contains(p.Output(), "address already in use") {
			t.Fatalf("the server did not start:\n%s", p.Output())
		}
	}
}

// A teller runs transactions that count up in two groups, and grow a string.
type teller struct {
	name  string
	acked int64
}

const tellerDepth = 4

func (w *teller) work(client *testenv.Client, total *atomic.Int64) {
	var commands [][]string
	for range tellerDepth {
		commands = append(commands, []string{"multi"}, []string{"select", "1"}, []string{"incr", w.name},
			[]string{"select", "2"}, []string{"append", w.name, "x"}, []string{"exec"})
	}
	for client.Write(commands...) == nil {
		for range commands {
			reply, err := client.Read()
			if err != nil {
				return
			}
			if len(reply.Elems) == 4 {
				w.acked = reply.Elems[1].Int
				total.Add(1)
			}
		}
	}
}

func (w *teller) audit(t *testing.T, client *testenv.Client) {
	client.Do("select", "1")
	count, _ := strconv.ParseInt(client.Do("get", w.name).Text, 10, 64)
	client.Do("select", "2")
	if length := client.Do("strlen", w.name).Int; count != length || count < w.acked || count > w.acked+tellerDepth {
		t.Fatalf("%s had %d acknowledged, and comes back with %d and %d", w.name, w.acked, count, length)
	}
	w.acked = count
}

func TestKillingTheProgramUnderLoadLosesNothingAcknowledged(t *testing.T) {
	const ballast = 10_000 // keys, so that a snapshot takes a while
	binary, dir, random := testenv.Binary(t), t.TempDir(), rand.New(rand.NewPCG(1, 2))
	tellers := []*teller{{name: "a"}, {name: "b"}, {name: "c"}, {name: "d"}}
	var total atomic.Int64
	midSave := 0
	for round := 0; round <= *killRounds && !t.Failed(); round++ {
		t.Run(strconv.Itoa(round), func(t *testing.T) {
			p, addr := serveBinary(t, binary, "--dir", dir, "--appendfsync", "always")
			admin := testenv.Dial(t, addr)
			if round == 0 {
				words := []string{"mset"}
				for i := range ballast {
					words = append(words, strconv.Itoa(i), fmt.Sprintf("%064d", i))
				}
				admin.Do(words...)
			}
			admin.Expect("dbsize", strconv.Itoa(ballast))
			for _, w := range tellers {
				w.audit(t, admin)
			}
			if round == *killRounds {
				if err := p.Signal(syscall.SIGTERM); err != nil || p.Wait(t) != nil {
					t.Fatalf("SIGTERM: %v\n%s", err, p.Output())
				}
				return
			}

			var clients sync.WaitGroup
			for _, w := range tellers {
				client := testenv.Dial(t, addr)
				clients.Go(func() { w.work(client, &total) })
			}
			if command := []string{"save", "bgrewriteaof", "bgsave", ""}[round%4]; command != "" {
				clients.Go(func() {
					for admin.Write([]string{command}) == nil {
						if _, err := admin.Read(); err != nil {
							return
						}
					}
				})
			}
			goal := total.Load() + 1 + random.Int64N(600)
			testenv.Await(t, "transactions", func() bool { return total.Load() >= goal })
			p.Kill()
			clients.Wait()
			if len(must(filepath.Glob(filepath.Join(dir, "*.tmp")))) > 0 || len(must(filepath.Glob(filepath.Join(dir, "*.aof")))) > 1 {
				midSave++
			}
		})
	}
	t.Logf("%d transactions; %d of %d kills came during a save", total.Load(), midSave, *killRounds)
	if out, err := exec.Command(binary, "check", "--dir", dir).CombinedOutput(); err != nil || !strings.Contains(string(out), "10008 keys") {
		t.Errorf("check: %v\n%s", err, out)
	}
}
