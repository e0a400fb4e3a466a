package cli

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// These tests check that settings reach the parts that they configure.

// identity returns the flags for mutual TLS with one new certificate, and its file.
func identity(t *testing.T) (flags, path string) {
	path = filepath.Join(t.TempDir(), "identity.pem")
	writeIdentity(t, path)
	return fmt.Sprintf(" --tls-cert-file %s --tls-key-file %[1]s --tls-ca-cert-file %[1]s", path), path
}

func TestTheDashboardIsServedOverMutualTLS(t *testing.T) {
	flags, path := identity(t)
	addr := testenv.FreeAddr(t)
	start(t, "--requirepass pw --http-tls --http-hosts proxy.test --http-listen "+addr+flags).await(t, "serving HTTP")
	pair, err := tls.LoadX509KeyPair(path, path)
	if err != nil {
		t.Fatal(err)
	}
	roots, own := x509.NewCertPool(), []tls.Certificate{pair}
	roots.AddCert(pair.Leaf)
	for name, test := range map[string]struct {
		scheme, host, password string
		own                    []tls.Certificate
		want                   int // 0 for no response
	}{
		"all in order":   {"https", addr, "pw", own, http.StatusOK},
		"a listed name":  {"https", "proxy.test", "pw", own, http.StatusOK},
		"another name":   {"https", "other.test", "pw", own, http.StatusForbidden},
		"a bad password": {"https", addr, "wrong", own, http.StatusUnauthorized},
		"no certificate": {"https", addr, "pw", nil, 0},
		"no TLS":         {"http", addr, "pw", nil, http.StatusBadRequest},
	} {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, test.scheme+"://"+addr+"/metrics", nil)
		request.Host = test.host
		request.SetBasicAuth("default", test.password)
		client := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: test.own}, DisableKeepAlives: true}
		status, body := 0, []byte(nil)
		response, err := client.RoundTrip(request)
		if err == nil {
			status = response.StatusCode
			body, _ = io.ReadAll(response.Body)
			_ = response.Body.Close()
		}
		reset := test.scheme == "http" && err != nil // the refusal may be lost as the socket closes
		if status != test.want && !reset || strings.Contains(string(body), "respmux_groups ") != (test.want == http.StatusOK) {
			t.Errorf("%s: got status %d, %v and %.80q; want %d", name, status, err, body, test.want)
		}
	}
}

func TestAReplicaFollowsOverMutualTLSAndAnnouncesItself(t *testing.T) {
	flags, path := identity(t)
	secure := testenv.FreeAddr(t)
	primary := topology.Connect(t, start(t, "--tls-redis-listen "+secure+flags).addr)
	primary.Run("set k v")
	follow := "--tls-replication --replicaof " + secure
	replica := topology.Connect(t, start(t, follow+" --replica-announce-ip 127.0.0.1 --replica-announce-port 7"+flags).addr)
	primary.ExpectCopies(replica)
	primary.AwaitInfo("slave0", "ip=127.0.0.1,port=7,")

	nameless := topology.Connect(t, start(t, follow+" --tls-replication-ca-file "+path).addr)
	nameless.AwaitInfo("master_link_error", "certificate required")
}

func TestLimitsReachTheListeners(t *testing.T) {
	addr := start(t, "--proto-max-bulk-len 1kb --proto-max-words 16 --proto-max-inline-len 1kb --client-output-limit 64kb").addr
	for request, want := range map[string]string{
		"*1\r\n$1025\r\n":                 "invalid bulk length",
		"*17\r\n":                         "invalid multibulk length",
		strings.Repeat("x", 1025):         "too big inline request",
		"setrange k 70000 x\r\nget k\r\n": "the output limit of 65536 bytes",
	} {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		c := testenv.NewClient(t, conn)
		_, _ = io.WriteString(conn, request) // a failure shows in the reply
		reply := c.Receive()
		if reply.Err() == nil {
			reply = c.Receive()
		}
		if !strings.Contains(reply.Text, want) {
			t.Errorf("%.20q: got %.100s, want %q", request, reply, want)
		}
	}
}

func TestUsersComeFromTheACLFileAndTheLogIsJSON(t *testing.T) {
	p := start(t, "--log-format json --aclfile "+writeFile(t, "user ann on >pw ~* +get\n"))
	c := testenv.Dial(t, p.addr)
	c.Expect("auth ann pw", "OK")
	c.Expect("get k", "(nil)")
	p.stop(t)
	for line := range strings.Lines(p.Output()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("the log has %q", line)
		}
	}
}

func TestCheckFindsDamageAndRepairsIntoACopy(t *testing.T) {
	dir, repaired := t.TempDir(), filepath.Join(t.TempDir(), "new")
	p := start(t, "--appendfsync always --dir "+dir)
	c := topology.Connect(t, p.addr)
	c.AwaitInfo("loading", "0")
	c.Run("set kept 1", "set spoilt 2", "set after 3")
	p.Kill()
	if _, errs, status := run(t, "check --dir "+dir); status != 0 {
		t.Fatalf("a sound directory: %s", errs)
	}
	logs, _ := filepath.Glob(filepath.Join(dir, "log-*"))
	if err := os.WriteFile(logs[0], []byte(strings.Replace(readFile(t, logs[0]), "spoilt", "sp0ilt", 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, _, status := run(t, "check --dir "+dir); status == 0 {
		t.Error("the damage was not found")
	}
	if _, errs, status := run(t, "check --dir "+dir+" --repair-into "+repaired); status != 0 {
		t.Fatal(errs)
	}
	c = topology.Connect(t, start(t, "--dir "+repaired).addr)
	c.AwaitInfo("loading", "0")
	c.Expect("keys *", `["kept"]`)
}

func TestTheHeapsLimitFollowsWhatIsLiveUnlessOneIsSet(t *testing.T) {
	c := testenv.Dial(t, start(t, "").addr)
	const least = 64<<20 + garbageRoom
	testenv.Await(t, "the limit to follow", func() bool {
		limit := c.Do("heaplimit", "64mb").Int
		return least <= limit && limit < least+64<<20
	})
	testenv.Dial(t, start(t, "", "GOMEMLIMIT=1GiB").addr).Expect("heaplimit 0", fmt.Sprint(1<<30))
}
