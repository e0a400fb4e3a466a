package oracle

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// TestRandomReplication checks that each server can apply what the other makes of
// every write.
func TestRandomReplication(t *testing.T) {
	for _, name := range []string{"from Redis", "to Redis"} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, replication.Plugin(replication.Options{}))
			writes := slices.DeleteFunc(b.generated(), func(c *command) bool { return !c.in("@write") })
			if len(writes) == 0 {
				t.Skip("no write is selected")
			}
			primary, replica := topology.Connect(t, b.redis.Addr), topology.Connect(t, b.ours.RedisAddr)
			primary.Run("config set repl-diskless-sync-delay 0")
			if name == "to Redis" {
				primary, replica = replica, primary
			}
			replica.Follow(primary.Addr)
			replica.AwaitOffset(primary)
			var history []string
			defer func() {
				if t.Failed() {
					t.Log(strings.Join(history, "\n"))
				}
			}()
			for seed := *seedFlag; seed < *seedFlag+*roundsFlag; seed++ {
				history = []string{fmt.Sprintf("(-seed %d -rounds 1)", seed)}
				send := func(words []string) {
					history = append(history, "> "+clip(line(words), 0))
					primary.Do(words...)
				}
				g := newGen(b.hints, seed)
				for range 20 {
					c := pick(g, writes)
					if typ, ok := typeFor(c); ok {
						key := pick(g, keyNames.tame)
						send([]string{"del", key})
						send(g.fill(key, typ))
					}
					if words := g.command(c).words(); name == "to Redis" || !slices.ContainsFunc(words, mayOrderFreely) {
						send(words)
					}
				}
				primary.Run("set some data")
				primary.ExpectCopies(replica)
				if replica.Info()["unexpected_error_replies"] > "0" {
					t.Fatal("a command failed on the replica")
				}
				primary.Run("flushall")
			}
		})
	}
}

// mayOrderFreely finds the writes whose result can depend on an order that Redis
// leaves unspecified. It sends them as they were typed, not as their effects.
func mayOrderFreely(word string) bool {
	return slices.Contains([]string{"zremrangebylex", "bylex", "alpha"}, strings.ToLower(word))
}
