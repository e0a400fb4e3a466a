package program

import (
	"bufio"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// command returns the program with arguments, and with no variables but env.
func command(t *testing.T, env []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), args...)
	cmd.Env = append([]string{asMain + "=1", "GOCOVERDIR=" + t.TempDir(), "GORACE=atexit_sleep_ms=0"}, env...)
	must(cmd.StdinPipe())
	return cmd
}

func output(t *testing.T, args ...string) string {
	t.Helper()
	out, err := command(t, nil, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", args, err, out)
	}
	return string(out)
}

func TestEveryFlagIsStillThere(t *testing.T) {
	help := output(t, "serve", "--help")
	for flag := range strings.FieldsSeq(`config check listen redis-listen maxmemory maxmemory-policy requirepass aclfile unprotected
		tls-listen tls-redis-listen tls-cert-file tls-key-file tls-ca-cert-file replicaof masteruser masterauth tls-replication
		tls-replication-ca-file replica-priority repl-backlog-size replica-output-limit min-replicas-to-write http-listen http-tls
		http-pprof http-hosts maxclients timeout tcp-keepalive proto-max-bulk-len proto-max-words proto-max-inline-len
		client-query-buffer-limit client-output-limit maxmemory-clients reactors shutdown-timeout loglevel log-format dir appendonly
		appendfsync save skip-unsupported latency-tracking latency-tracking-info-percentiles latency-monitor-threshold
		slowlog-log-slower-than slowlog-max-len watchdog-period notify-keyspace-events busy-reply-threshold lua-time-limit
		script-time-limit script-memory-limit script-cache-size auto-aof-rewrite-min-size auto-aof-rewrite-percentage
		replica-announce-port replica-redis-databases repl-backlog-ttl repl-timeout repl-ping-replica-period min-replicas-max-lag
		replica-announce-ip replica-serve-stale-data note-limit`) {
		if !strings.Contains(help, "--"+flag+" ") && !strings.Contains(help, "--"+flag+"[") {
			t.Errorf("serve has no flag --%s", flag)
		}
	}
	contains(t, output(t, "routes"), "note add")
	contains(t, output(t, "version"), "version")
}

func TestFlagsVariablesAndTheFileConfigureAServer(t *testing.T) {
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "server.toml")
	check(os.WriteFile(file, b(`
maxclients = 11
timeout = 700
slowlog-max-len = 13
note-limit = 50

[groups.origin]
index = 4
maxbytes = "1mb"
policy = "oldest"
`), 0o600))
	args := []string{
		"serve", "--config", file, "--listen", "none", "--redis-listen", anyPort, "--dir", dir, "--appendfsync", "always",
		"--save", "900 1 300 10", "--maxmemory", "32mb", "--maxmemory-policy", "allkeys-lru", "--maxclients", "31", "--log-format=json",
	}
	contains(t, output(t, append(args, "--check")...), "maxmemory = 33554432", "[groups.origin]")

	for _, want := range []string{`["a"]`, `["a" "a"]`} {
		cmd := command(t, []string{"RESPMUX_MAXCLIENTS=21", "RESPMUX_TIMEOUT=800"}, args...)
		stdout := bufio.NewReader(must(cmd.StdoutPipe()))
		check(cmd.Start())
		addr := strings.Fields(must(stdout.ReadString('\n')))[1]
		c := dial(t, addr)
		await(t, "the load", func() bool { return c.do("dbsize").Err() == nil })
		for name, value := range map[string]string{
			"maxclients": "31", "timeout": "800", "slowlog-max-len": "13", "note-limit": "50", "appendonly": "yes",
			"appendfsync": "always", "save": "900 1 300 10", "maxmemory": "33554432", "maxmemory-policy": "allkeys-lru",
		} {
			c.expect("config get "+name, `["`+name+`" "`+value+`"]`)
		}
		c.expect("select 4", "OK")
		c.expect("get k", `"loaded k"`)
		c.expect("note add n a", "OK")
		c.expect("note list n", want)
		host, port, _ := net.SplitHostPort(addr)
		contains(t, output(t, "cli", "-h", host, "-p", port, "ping"), "PONG")
		check(cmd.Process.Signal(syscall.SIGTERM))
		check(cmd.Wait())
	}
	contains(t, output(t, "check", "--dir", dir), "notes")
}
