package replication_test

import (
	"fmt"
	"testing"

	"github.com/respmux/respmux/internal/e2e/topology"
)

func TestFunctionsReachReplicas(t *testing.T) {
	t.Parallel()
	ours := func(t *testing.T) *topology.Node { return start(t) }
	redis := func(t *testing.T) *topology.Node {
		node, _ := startRedis(t)
		return node
	}
	load := func(library, function string, result int) string {
		return fmt.Sprintf(`function load replace "#!lua name=%s\nredis.register_function{function_name = '%s', `+
			`flags = {'no-writes'}, callback = function() return %d end}"`, library, function, result)
	}
	for name, pair := range map[string][2]func(*testing.T) *topology.Node{
		"ours": {ours, ours}, "from Redis": {redis, ours}, "to Redis": {ours, redis},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, replica := pair[0](t), pair[1](t)
			expect := func(results ...string) {
				t.Helper()
				primary.Run("incr n")
				primary.Expect("wait 1 0", "1")
				for i, function := range []string{"f", "g", "stale"} {
					replica.Expect("fcall "+function+" 0", results[i])
				}
			}
			const absent = "(error) ERR Function not found"
			replica.Run(load("old", "stale", 9))
			primary.Run(load("a", "f", 1), load("b", "g", 2))
			replica.Follow(primary.Addr)
			expect("1", "2", absent)
			expectError(t, replica, "function flush", "READONLY")

			dump := primary.Do("function", "dump").Text
			primary.Run("multi", "function delete a", load("b", "f", 3), load("a", "g", 4), "exec")
			expect("3", "4", absent)
			primary.Do("function", "restore", dump, "replace")
			expect("1", "2", absent)
			primary.Run("function flush")
			expect(absent, absent, absent)
		})
	}
}
