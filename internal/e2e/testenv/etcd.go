package testenv

import (
	"encoding/pem"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// An Etcd is a running etcd of one member.
type Etcd struct {
	*Process
	Addr string
	args []string
}

// StartEtcd starts an etcd, and waits until it is ready. Given a file from [Certify], it serves
// TLS, to clients that show the same certificate.
func StartEtcd(t testing.TB, certificate string) *Etcd {
	t.Helper()
	e := &Etcd{Addr: FreeAddr(t)}
	clients, peers := "http://"+e.Addr, "http://"+FreeAddr(t)
	if certificate != "" {
		clients = "https://" + e.Addr
		authority := certificate + ".ca" // in which etcd allows no key
		text, err := os.ReadFile(certificate)
		block, _ := pem.Decode(text)
		if err != nil || os.WriteFile(authority, pem.EncodeToMemory(block), 0o600) != nil {
			t.Fatalf("cannot copy %s: %v", certificate, err)
		}
		e.args = []string{"--cert-file", certificate, "--key-file", certificate, "--trusted-ca-file", authority, "--client-cert-auth"}
	}
	e.args = append(e.args, "--data-dir", t.TempDir(), "--unsafe-no-fsync", "--bcrypt-cost", "4",
		"--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	e.Restart(t)
	return e
}

// Restart starts an etcd that has been killed again, with its data.
func (e *Etcd) Restart(t testing.TB) {
	t.Helper()
	e.Process = Start(t, exec.Command(Need(t, "etcd"), e.args...))
	Await(t, "etcd to start", func() bool { return e.Exited() || strings.Contains(e.Output(), "ready to serve client requests") })
	if e.Exited() {
		t.Fatalf("etcd did not start:\n%s", e.Output())
	}
}
