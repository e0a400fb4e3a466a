package diagnostics_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// filled returns the address of a server that has a key of each type.
func filled(t *testing.T) string {
	addr := testenv.Serve(t, newRouter()).RedisAddr
	c := testenv.Dial(t, addr)
	c.Expect("config set slowlog-log-slower-than 0", "OK")
	c.Expect("set word hello ex 1000", "OK")
	c.Expect("rpush queue a b c", "3")
	c.Expect("hset record a 1 b 2", "2")
	c.Expect("sadd tags a b c d", "4")
	c.Expect("zadd ranks 1 a", "1")
	c.Expect("get word", `"hello"`)
	return addr
}

func matches(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("nothing matches %s in:\n%s", pattern, text)
		}
	}
}

func TestRedisCLIInspectsTheServer(t *testing.T) {
	cli := testenv.Need(t, "redis-cli")
	host, port, _ := net.SplitHostPort(filled(t))
	for mode, want := range map[string][]string{
		"--scan":    {"^word$", "^queue$", "^record$", "^tags$", "^ranks$"},
		"--bigkeys": {"Sampled 5 keys", `string found '"word"' has 5 bytes`, `'"queue"' has 3 items`, "has 2 fields", "has 4 members"},
		"--memkeys": {"Sampled 5 keys", `string found '"word"' has [1-9]\d+ bytes`, `zset found '"ranks"' has [1-9]\d+ bytes`},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		out, err := exec.CommandContext(ctx, cli, "-h", host, "-p", port, mode).CombinedOutput()
		cancel()
		if err != nil {
			t.Errorf("%s: %v", mode, err)
		}
		matches(t, string(out), want...)
	}

	stat := testenv.Start(t, exec.Command(cli, "-h", host, "-p", port, "--stat", "-i", "0.001"))
	testenv.Await(t, "lines from --stat", func() bool { return strings.Count(stat.Output(), "\n") > 4 || stat.Exited() })
	matches(t, stat.Output(), `^5 +[\d.]+[BKM] +[1-9] +0 +\d+ \(\+1\) +5 *$`)
}

func TestTheRedisExporterScrapesWithoutErrors(t *testing.T) {
	program, addr := testenv.Need(t, "prometheus-redis-exporter"), testenv.FreeAddr(t)
	exporter := testenv.Start(t, exec.Command(program, "-redis.addr", "redis://"+filled(t), "-web.listen-address", addr,
		"-check-keys", "db0=queue", "-export-client-list", "-include-config-metrics"))
	var metrics []byte
	testenv.Await(t, "the exporter", func() bool {
		response, err := http.Get("http://" + addr + "/metrics")
		if err != nil {
			return exporter.Exited()
		}
		defer func() { _ = response.Body.Close() }()
		metrics, err = io.ReadAll(response.Body)
		return err == nil
	})
	matches(t, string(metrics), "^redis_up 1$", `^redis_exporter_last_scrape_error{err=""} 0$`,
		`^redis_db_keys{db="db0"} 5$`, `^redis_db_keys_expiring{db="db0"} 1$`, `^redis_key_size{db="db0",key="queue"} 3$`,
		`^redis_commands_total{cmd="rpush"} 1$`, `^redis_latency_percentiles_usec_count{cmd="rpush"} 1$`,
		"^redis_keyspace_hits_total 1$", "^redis_memory_used_bytes [1-9]", "^redis_slowlog_length [1-9]", "^redis_connected_clients 2$")
	exporter.Kill()
	if log := exporter.Output(); strings.Contains(log, "level=error") || strings.Contains(log, "level=warn") {
		t.Errorf("the exporter logged:\n%s", log)
	}
}
