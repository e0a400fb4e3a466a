package cli

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func TestConfigGetHasRedisNames(t *testing.T) {
	p := start(t, "--proto-max-bulk-len 1mb --log-format json")
	c := testenv.Dial(t, p.addr)
	_, port, _ := net.SplitHostPort(p.addr)
	for name, want := range map[string]string{
		"port": port, "bind": "127.0.0.1", "proto-max-bulk-len": "1048576", "client-query-buffer-limit": "134217728",
		"tcp-keepalive": "300", "loglevel": "notice", "protected-mode": "yes", "tls-port": "0",
	} {
		c.Expect("config get "+name, fmt.Sprintf("[%q %q]", name, want))
	}
	c.Expect("config rewrite", "(error) ERR The server is running without a config file")
	c.Expect("config set loglevel warning", "OK")
	p.stop(t)
	if strings.Contains(p.Output(), "shutting down") || !strings.HasPrefix(p.Output(), `{"level":"info"`) {
		t.Errorf("the log is not JSON, or kept its level:\n%s", p.Output())
	}
}

func TestASecondSignalStopsAtOnce(t *testing.T) {
	p := start(t, "")
	testenv.Dial(t, p.addr).Send("hang")
	p.await(t, "hanging")
	p.signal(t, syscall.SIGINT)
	p.await(t, "shutting down")
	p.signal(t, syscall.SIGTERM)
	if p.Wait(t) == nil || !strings.Contains(p.Output(), "second signal") {
		t.Errorf("it ended as if all were well:\n%s", p.Output())
	}
}

func TestARestartAfterRewriteComesUpTheSame(t *testing.T) {
	const kept = "# Mine.\nMax_Memory = '1gb' # plenty\n"
	path := writeFile(t, kept+"requirepass = 'old'\n[groups.a]\nmaxbytes = '1mb'\n[groups.b]\n[users]\nann = 'on >a'\nbob = 'on >b'\n")
	flags := "--config " + path + " --dir " + t.TempDir()
	state := func(c *testenv.Client) (all string) {
		for _, line := range []string{"config get maxmemory* greet* append* timeout", "acl list", "info groups"} {
			all += c.Do(strings.Fields(line)...).String()
		}
		return regexp.MustCompile(`,clients=[^"]*?held_ms=\d+`).ReplaceAllString(all, "") // those are counts, not settings
	}

	p := start(t, flags+" --appendfsync always")
	c := testenv.Dial(t, p.addr)
	for _, line := range []string{
		"auth old", `config set greet.word "a \"b\"\n" requirepass hunter2 maxmemory-policy lru appendonly no timeout 900`,
		"group drop b", "group add c.d ttl 5 priority low", "group set a maxkeys 7",
		"acl setuser ann ~k*", "acl setuser sentinel on >hunter2 +multi +exec +config|rewrite", "config rewrite",
	} {
		testenv.Await(t, "the data to load", func() bool { return !strings.HasPrefix(c.Do("dbsize").Text, "LOADING") })
		c.Expect(line, "OK")
	}
	c.Expect("acl deluser bob", "1")
	sentinel := testenv.Dial(t, p.addr)
	sentinel.Expect("auth sentinel hunter2", "OK")
	sentinel.Expect("multi", "OK")
	sentinel.Expect("config rewrite", "QUEUED")
	sentinel.Expect("exec", "[OK]")
	before, text := state(c), readFile(t, path)
	p.stop(t)
	if !strings.HasPrefix(text, kept) || !strings.Contains(text, "maxbytes = '1mb'") || strings.Contains(text+p.Output(), "hunter2") {
		t.Errorf("the file lost its spelling, or a password got out:\n%s%s", text, p.Output())
	}

	c = testenv.Dial(t, start(t, "--config "+path).addr)
	c.Expect("auth hunter2", "OK")
	testenv.Await(t, "the data to load", func() bool { return c.Do("dbsize").Err() == nil })
	if after := state(c); after != before {
		t.Errorf("before: %s\n after: %s\n%s", before, after, text)
	}
	c.Expect("config rewrite", "OK")
	if readFile(t, path) != text {
		t.Errorf("with nothing changed,\n%s\nbecame\n%s", text, readFile(t, path))
	}
}

func TestRewriteLeavesOutAPasswordFromAVariableAndSparesABrokenFile(t *testing.T) {
	path := writeFile(t, "")
	c := testenv.Dial(t, start(t, "--config "+path, "RESPMUX_REQUIREPASS=hunter2").addr)
	c.Expect("auth hunter2", "OK")
	c.Expect("config rewrite", "OK")
	if text := readFile(t, path); text != "listen = \"none\"\nredis-listen = \"127.0.0.1:0\"\n" {
		t.Errorf("the file has:\n%s", text)
	}
	if err := os.WriteFile(path, []byte("half an edit"), 0o600); err != nil {
		t.Fatal(err)
	}
	if r := c.Do("config", "rewrite"); !strings.Contains(r.Text, "app.toml:1:6: not valid TOML") || readFile(t, path) != "half an edit" {
		t.Errorf("got %v, and the file has %q", r, readFile(t, path))
	}
}

func TestTheShellLogsInOverAUnixSocketAndHasAUsefulStatus(t *testing.T) {
	t.Chdir(t.TempDir()) // since a socket's path must be short
	start(t, "--redis-listen unix:s --requirepass hunter2 --config "+writeFile(t, "[users]\nann = 'on >a +ping'"))
	for line, want := range map[string]string{
		"RESPMUX_AUTH=hunter2 cli -s s incrby n -1":  "0 -1\n",
		"cli -s s -a hunter2 -n 2 --raw=false get n": "0 (nil)\n",
		"cli -s s --user ann -a a ping":              "0 PONG\n",
		"cli -s s get n":                             "1 NOAUTH",
		"cli -s s -a wrong ping":                     "2 app: cannot connect to s: WRONGPASS",
		"cli -s absent ping":                         "2 app: cannot connect to absent",
	} {
		if out, errs, status := run(t, line); !strings.HasPrefix(fmt.Sprint(status, " ", out, errs), want) {
			t.Errorf("%s\n got: %d %s%s\nwant: %s", line, status, out, errs, want)
		}
	}
}

// writeIdentity writes a new key and its self-signed certificate to one file.
func writeIdentity(t *testing.T, path string) {
	t.Helper()
	public, private, keyErr := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := errors.Join(keyErr, certErr, err, os.WriteFile(path, text, 0o600)); err != nil {
		t.Fatal(err)
	}
}

func TestMutualTLSIsReloadedOnHangup(t *testing.T) {
	path := filepath.Join(t.TempDir(), "identity.pem")
	writeIdentity(t, path)
	p := start(t, fmt.Sprintf("--redis-listen none --tls-redis-listen 127.0.0.1:0 --tls-cert-file %s --tls-key-file %[1]s --tls-ca-cert-file %[1]s", path))
	ping := func(flags, want string) {
		t.Helper()
		if out, errs, _ := run(t, "cli -h "+p.addr+strings.ReplaceAll(flags, "PEM", path)+" ping"); !strings.Contains(out+errs, want) {
			t.Errorf("%s: got %s%s, want %s", flags, out, errs, want)
		}
	}
	ping(" --cacert PEM --cert PEM", "PONG")
	ping(" --cacert PEM", "cannot connect")
	ping("", "add --tls")
	writeIdentity(t, path)
	ping(" --cacert PEM --cert PEM", "unknown authority")
	p.signal(t, syscall.SIGHUP)
	p.await(t, "reloaded")
	ping(" --cacert PEM --cert PEM", "PONG")
}

func TestRewriteRecordsAChangeOfRole(t *testing.T) {
	host, port, _ := net.SplitHostPort(start(t, "--requirepass hunter2").addr)
	flags := "--config " + writeFile(t, "masterauth = 'hunter2'\n")
	for _, step := range []struct{ want, next string }{
		{"role:master", "replicaof " + host + " " + port}, {"master_link_status:up", "replicaof no one"}, {"role:master", "config rewrite"},
	} {
		p := start(t, flags)
		c := testenv.Dial(t, p.addr)
		testenv.Await(t, step.want, func() bool { return strings.Contains(c.Do("info", "replication").Text, step.want) })
		c.Expect(step.next, "OK")
		c.Expect("config rewrite", "OK")
		p.stop(t)
	}
}

func TestRewriteDuringALoadKeepsTheFilesGroups(t *testing.T) {
	for name, groups := range map[string]string{
		"app.toml":   "[groups.a]\nMax_Bytes = '1mb' # enough\n[groups.b]\n",
		"redis.conf": "group a MaxBytes 1mb\ngroup b\n",
	} {
		inFolder(t, name, groups)
		c := testenv.Dial(t, start(t, "--config "+name).addr)
		testenv.Await(t, "the data to load", func() bool { return c.Do("dbsize").Err() == nil })
		// A replica that loads its copy has dropped some of its groups, and has not yet made others.
		for _, line := range []string{"group drop a", "group add half", "loadforever", "config set timeout 77", "config rewrite"} {
			c.Expect(line, "OK")
		}
		c.Expect("dbsize", "(error) "+router.ErrLoading.Error())
		if text := readFile(t, name); !strings.Contains(text, groups) || !strings.Contains(text, "77") || strings.Contains(text, "half") {
			t.Errorf("%s is now:\n%s", name, text)
		}
	}
}

func TestAnEarlierRewriteDoesNotUndoALaterOne(t *testing.T) {
	r := rewriter{server: &server{path: writeFile(t, ""), file: new(conf.File)}}
	for _, number := range []int{2, 1} {
		if err := r.write(number, tables([]conf.Entry{{Name: "timeout", Text: strconv.Itoa(number)}}, nil, nil)); err != nil {
			t.Fatal(err)
		}
	}
	if text := readFile(t, r.path); text != "timeout = 2\n" {
		t.Errorf("the file has %q", text)
	}
}
