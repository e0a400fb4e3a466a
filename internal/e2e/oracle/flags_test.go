package oracle

// This file compares which commands run while data is loading, and on a replica that has lost its
// primary and serves no stale data.

import (
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// extraFlags are the flags that our commands have and Redis's lack. A key is a flag followed by
// the commands that have it, and its value says why.
var extraFlags = map[string]string{
	"stale bgrewriteaof bgsave save function|dump function|kill function|list function|stats memory|stats module|list " +
		"script|exists script|flush script|kill wait waitaof asking": "only commands that read keys are refused",
	"stale psync sync": "they are refused, with the NOMASTERLINK that Redis gives when it does serve stale data",
	"loading cluster|slots cluster|nodes cluster|myid cluster|replicas cluster|slaves cluster|shards cluster|keyslot cluster|info": "Redis 8 has the flag too",
	"loading cluster|addslots cluster|addslotsrange cluster|bumpepoch cluster|delslots cluster|delslotsrange cluster|flushslots cluster|forget " +
		"cluster|meet cluster|replicate cluster|reset cluster|saveconfig cluster|set-config-epoch cluster|setslot": "they are always refused, with a remedy",
	"loading asking cluster|failover": "they use no keys",
}

func isKnownExtra(flag, name string) bool {
	for listed := range extraFlags {
		if words := strings.Fields(listed); words[0] == flag && slices.Contains(words[1:], name) {
			return true
		}
	}
	return false
}

func serveStock(t *testing.T, binary string, flags ...string) *testenv.Client {
	t.Helper()
	addr := testenv.FreeAddr(t)
	p := testenv.Start(t, exec.Command(binary, append([]string{"serve", "--listen", "none", "--redis-listen", addr}, flags...)...))
	testenv.Await(t, "the server to start", func() bool { return p.Exited() || strings.Contains(p.Output(), "listening") })
	return testenv.Dial(t, addr)
}

// flagsByName returns the flags of each command that has no subcommands.
func flagsByName(c *testenv.Client) map[string][]string {
	const infoSubcommands = 9
	flags := map[string][]string{}
	for _, info := range c.Do("command").Elems {
		commands := info.Elems[infoSubcommands].Elems
		if len(commands) == 0 {
			commands = []router.Reply{info}
		}
		for _, command := range commands {
			flags[command.Elems[0].Text] = texts(command.Elems[infoFlags])
		}
	}
	return flags
}

func TestLoadingAndStaleFlags(t *testing.T) {
	t.Parallel()
	binary := testenv.Binary(t)

	t.Run("as COMMAND gives them", func(t *testing.T) {
		ours, theirs := flagsByName(serveStock(t, binary, "--cluster-enabled", "yes")), flagsByName(testenv.Dial(t, testenv.StartRedis(t).Addr))
		compared := 0
		for name, want := range theirs {
			if _, ok := ours[name]; !ok {
				continue
			}
			compared++
			for _, flag := range []string{"loading", "stale"} {
				has, should := slices.Contains(ours[name], flag), slices.Contains(want, flag)
				if has != should && (should || !isKnownExtra(flag, name)) {
					t.Errorf("%s: has the flag %s: ours %t, Redis's %t", name, flag, has, should)
				}
			}
		}
		if compared < 300 {
			t.Errorf("only %d commands were compared", compared)
		}
	})

	t.Run("on a replica with no primary", func(t *testing.T) {
		silent, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer silent.Close()
		host, port, _ := net.SplitHostPort(silent.Addr().String())
		flags := []string{"--replicaof", host, port, "--replica-serve-stale-data", "no"}
		ours, redis := serveStock(t, binary, flags...), testenv.Dial(t, testenv.StartRedis(t, flags...).Addr)
		for line := range strings.Lines(`get k
			dbsize
			ping
			watch k
			multi
			time
			exec
			echo words
			select 1
			publish news text
			role
			config set maxmemory 0
			config get maxmemory
			client list
			script load "return 1"
			eval "return redis.call('get', 'k')" 0
			eval "#!lua flags=no-writes\nreturn 1" 0
			eval "#!lua flags=no-writes,allow-stale\nreturn 1" 0
			eval_ro "#!lua flags=no-writes,allow-stale\nreturn redis.call('time')" 0
			replicaof no one
			get k`) {
			words := testenv.Split(t, strings.TrimSpace(line))
			if got, want := ours.Do(words...), redis.Do(words...); (got.Err() == nil) != (want.Err() == nil) {
				t.Errorf("%q: ours %s, Redis's %s", words, got, want)
			}
		}
	})
}
