package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// inFolder makes a new working directory with some files, given as names and texts.
func inFolder(t *testing.T, files ...string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for i := 0; i < len(files); i += 2 {
		if err := os.WriteFile(files[i], []byte(files[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestRedisFilesAndFlagsAreRead(t *testing.T) {
	for _, tc := range []struct{ file, line, want string }{
		{file: "port 7000", want: `listen = ""|redis-listen = "127.0.0.1:7000"|maxmemory-policy = "noeviction"|dir = "."|appendonly = "no"`},
		{file: "requirepass x", want: `redis-listen = ":6379"`},
		{file: "requirepass x\nuser default on nopass", want: `redis-listen = "127.0.0.1:6379"`},
		{file: "bind * -::*\nprotected-mode no", want: `redis-listen = ":6379"|unprotected = "yes"`},
		{file: "bind 127.0.0.1 -203.0.113.9\nunixsocket s.sock", want: `redis-listen = "127.0.0.1:6379 unix:s.sock"`},
		{file: "\ufeffPORT\t1\r\nSlaveOf \"::1\" 2\rsave 900 1\nsave 300 10", want: `replicaof = "[::1]:2"|save = "900 1 300 10"`},
		{file: "save 1 1\nsave \"\"", want: `save = ""`},
		{file: "maxmemory 1mb\ninclude *.inc\ntimeout 4", want: "maxmemory = 2097152|timeout = 4"},
		{file: "proto-max-bulk-len 512mb\nmaxmemory-clients 0", want: "client-query-buffer-limit = 1073741824|no meaning here"},
		{file: "hz 10\nhz 20\nio-threads 4", want: `"hz io-threads"`},
		{file: "client-output-buffer-limit replica 1gb 0 0\nclient-output-buffer-limit pubsub 2mb 1mb 9", want: "slave 1073741824 0 0 pubsub 2097152 1048576 9"},
		{file: "databases 18", want: "[groups.db17]\nindex = 17"},
		{file: "databases 18\ngroup db17 maxkeys 4\ngroup db17 maxkeys 5", want: "[groups.db17]\nindex = 17\nmaxkeys = 5"},
		{file: "user default on nopass sanitize-payload ~* &* +@all", want: `default = "on nopass`},
		{file: "port 1", line: "--redis-listen 127.0.0.1:2", want: `redis-listen = "127.0.0.1:2"`},
		{file: "port 1\nrename-command FLUSHALL \"\"", want: "redis.conf:2: rename-command: commands cannot be renamed"},
		{file: "loadmodule a.so", want: "skip-unsupported"},
		{file: "cluster-enabled yes", want: "cannot join a Redis Cluster"},
		{file: "tls-port 1", want: "set tls-ca-cert-file, or tls-auth-clients no"},
		{file: "bind 0.0.0.0", want: "with no password"},
		{file: "maxmemroy 1", want: "redis.conf:1: maxmemroy: unknown setting; did you mean maxmemory?"},
		{file: "requirepass hunter2 # ours", want: "too many words"},
		{file: `requirepass "hunter2`, want: "redis.conf:1: a quote is not closed"},
		{file: "include redis.conf", want: "in a circle"},
		{file: "include absent.conf", want: "absent.conf: no such file"},

		{line: "--port 7000 --bind 127.0.0.1 127.0.0.2 --slaveof a 1", want: `redis-listen = "127.0.0.1:7000 127.0.0.2:7000"|replicaof = "a:1"`},
		{line: `--save 60 1 --save "300 10" --appendonly yes --daemonize no`, want: `dir = "."|save = "60 1 300 10"|appendonly = "yes"|daemonize`},
		{line: `"--maxmemory 1mb" --requirepass-file secret`, want: `maxmemory = 1048576|requirepass = "***"`},
		{line: `--requirepass "hunter2\n"`, want: "ends in a line break"},
		{line: "--default-bind * --unprotected", want: `listen = ":8081"|redis-listen = ":6380"`},
		{line: "--default-bind * --redis-listen none", want: `listen = "127.0.0.1:8081"`},
	} {
		t.Run(tc.file+tc.line, func(t *testing.T) {
			inFolder(t, "redis.conf", tc.file, "a.inc", "maxmemory 2mb\ntimeout 3", "secret", "hunter2\r\n")
			if tc.file != "" {
				tc.line += " --config redis.conf"
			}
			out, errs, _ := run(t, "serve --check "+tc.line)
			for want := range strings.SplitSeq(tc.want, "|") {
				if !strings.Contains(out+errs, want) || strings.Contains(out+errs, "hunter2") {
					t.Errorf("want %q, and no secret, in:\n%s%s", want, errs, out)
				}
			}
		})
	}
}

func TestDebiansFileIsAccepted(t *testing.T) {
	testenv.Need(t, "redis-server")
	const path = "/etc/redis/redis.conf"
	if _, err := os.ReadFile(path); err != nil {
		t.Skip(err) // only root and the user redis may read it
	}
	out, errs, status := run(t, "serve --check --config "+path)
	if status != 0 || strings.Count(errs, "\n") != 1 || !strings.Contains(out, `dir = "/var/lib/redis"`) {
		t.Errorf("status %d:\n%s%s", status, errs, out)
	}
}

func TestStartingAsRedisDoesSaysWhatToType(t *testing.T) {
	for line, want := range map[string]string{"redis.conf": "app serve --config redis.conf", "--port 1": "type app serve before --port"} {
		if _, errs, status := run(t, line); status != exitFailed || !strings.Contains(errs, want) {
			t.Errorf("%s: status %d: %s", line, status, errs)
		}
	}
}

func TestARedisFileIsServedAndRewrittenInItsFormat(t *testing.T) {
	inFolder(t, "secret", "old\n", "more.conf", "save 900 1\n", "redis.conf", "# ours\r\ninclude more.conf\r\nslaveof 127.0.0.1 1\r\nhz 10\r\n"+
		"dbfilename shop.rdb\r\nunixsocket s.sock\r\nunixsocketperm 760\r\nrequirepass-file secret\r\nuser app on \">two words\" ~* +@all\r\n")
	p := start(t, "--config redis.conf")
	c := testenv.Dial(t, p.addr)
	for _, line := range []string{"auth old", `auth app "two words"`, "replicaof no one", "select 3", "set k v", "config set save \"60 5\"",
		"config set maxmemory-policy allkeys-lru", "acl setuser new on >pw +ping", "auth old", "group add shop maxbytes 1mb", "config rewrite"} {
		c.Expect(line, "OK")
	}
	if info, err := os.Stat("s.sock"); err != nil || info.Mode().Perm() != 0o760 {
		t.Errorf("the socket: %v, %v", info, err)
	}
	text := readFile(t, "redis.conf")
	if !strings.HasPrefix(text, "# ours\r\ninclude more.conf\r\nhz 10\r\n") || strings.Contains(text, "=") || strings.Contains(text, "old") {
		t.Errorf("the file is now:\n%s", text)
	}
	c.Expect("config rewrite", "OK")
	if again := readFile(t, "redis.conf"); again != text {
		t.Errorf("a second rewrite made it:\n%s", again)
	}
	p.stop(t)
	if dumps, _ := filepath.Glob("*.rdb"); fmt.Sprint(dumps) != "[shop.rdb]" {
		t.Errorf("the snapshots are %q", dumps)
	}
	if out, errs, _ := run(t, "check --dir ."); !strings.Contains(out, "shop.rdb: RDB version 10") {
		t.Errorf("check says: %s%s", out, errs)
	}

	c = testenv.Dial(t, start(t, "--config redis.conf").addr)
	for _, step := range [][2]string{{"auth new pw", "OK"}, {"auth old", "OK"}, {"select 3", "OK"}, {"get k", `"v"`}, {"select shop", "OK"},
		{"config get save", `["save" "60 5"]`}, {"config set requirepass newer", "OK"}, {"replicaof 127.0.0.1 2", "OK"}, {"config rewrite", "OK"}} {
		c.Expect(step[0], step[1])
	}
	text = readFile(t, "redis.conf")
	if !strings.Contains(text, "\r\nreplicaof 127.0.0.1 2\r\n") || strings.Contains(text, "requirepass") || !strings.Contains(text, "user default on #") {
		t.Errorf("the file is now:\n%s", text)
	}
}

func TestASubscriberOverItsOutputLimitIsClosed(t *testing.T) {
	p := start(t, "")
	admin, subscriber := testenv.Dial(t, p.addr), testenv.Dial(t, p.addr)
	admin.Expect(`config set client-output-buffer-limit "pubsub 1mb 0 0"`, "OK")
	subscriber.Do("subscribe", "news")
	for range 24 { // more than the kernel holds, and less than client-output-limit
		admin.Do("publish", "news", strings.Repeat("x", 1<<20))
	}
	p.await(t, "closing a client over client-output-buffer-limit")
}

func TestTheLogGoesToItsFileAndSaysHowToConnect(t *testing.T) {
	inFolder(t)
	if _, errs, _ := run(t, "serve --port 0 --unixsocket absent/s.sock --logfile log"); !strings.Contains(errs, "cannot listen") {
		t.Fatal(errs)
	}
	if log := readFile(t, "log"); !strings.Contains(log, "redis-cli -s absent/s.sock") || !strings.Contains(log, "data is not kept") {
		t.Errorf("the log is:\n%s", log)
	}
}
