package sockets

import (
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/respmux/respmux/internal/request/executor/enginetest"
	"github.com/respmux/respmux/transport"
)

// Clients that end in every way, in the middle of anything, get only their own
// replies and leave no memory on the books.
func TestChurnLeavesNothingBehind(t *testing.T) {
	text := pattern(1 << 20)
	onEachNetwork(t, transport.Limits{ClientInput: 256 << 10, ClientOutput: 256 << 10}, func(t *testing.T, r *rig) {
		random := rand.New(rand.NewPCG(1, 2))
		var clients sync.WaitGroup
		for range 40 {
			var requests, replies strings.Builder
			for range random.IntN(30) {
				value := text[random.IntN(1000):][:random.IntN(1<<random.IntN(18))]
				requests.WriteString(command("ECHO", value))
				replies.WriteString(bulk(value))
			}
			ending := [][2]string{
				{"QUIT\nPING\n", "+OK\r\n"},
				{"BLOCK\n", ""},
				{"*1\r\n$9\r\nabc", ""},
				{"'\n", "-ERR Protocol error: unbalanced quotes in request\r\n"},
			}[random.IntN(4)]
			c, want := r.dial(), replies.String()+ending[1]
			var in io.Reader = c.in
			if random.IntN(3) == 0 { // hang up early
				want = want[:random.IntN(len(want)+1)]
				in = io.LimitReader(in, int64(len(want)))
			}
			clients.Go(func() {
				if _, err := io.WriteString(c, requests.String()+ending[0]); err == nil {
					_ = c.Conn.(interface{ CloseWrite() error }).CloseWrite()
				}
			})
			clients.Go(func() {
				defer c.raw.Close()
				if got, err := io.ReadAll(in); err != nil || string(got) != want {
					t.Errorf("ending with %q: got %d bytes and %v, want %d", ending[0], len(got), err, len(want))
				}
			})
		}
		clients.Wait()
		r.dial().ping().Close() // all before it have been accepted
		enginetest.Await(t, "all is given back", func() bool {
			return len(r.snapshot()) == 0 && r.engine.Sessions.Load() == 0 && r.budget.Used() == 0
		})
	})
}
