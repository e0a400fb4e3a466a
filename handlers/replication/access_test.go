package replication_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http/httptest"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

func TestAReplicasUserMustBeAllowedToReadEverything(t *testing.T) {
	primary := start(t)
	primary.Run("set a 1")
	for _, rules := range []string{"~* +@all", "allgroups ~app:* +@all", "allgroups %W~* +@all", "allgroups ~* +@all -@admin", "group:default ~* +@all"} {
		primary.Run("acl setuser narrow reset on nopass " + rules)
		client := topology.Connect(t, primary.Addr)
		client.Run("auth narrow any")
		expectError(t, client, "psync ? -1", "NOPERM")
		expectError(t, client, "sync", "NOPERM")
	}

	primary.Run("acl setuser copier on >secret allgroups %R~* +psync +replconf", "acl setuser default >other")
	replica := setup{Options: replication.Options{ReplicaOf: primary.Addr}}.start(t)
	replica.AwaitInfo("master_link_error", "NOAUTH")
	replica.Run("config set masteruser copier masterauth wrong")
	replica.AwaitInfo("master_link_error", "WRONGPASS")
	replica.Run("config set masterauth secret", "acl setuser default -@write") // which does not bind the primary
	primary.ExpectCopies(replica)
	primary.Run("set b 2")
	primary.Expect("wait 1 0", "1")

	primary.Run("acl setuser copier resetkeys ~app:*", "set c 3")
	replica.AwaitInfo("master_link_error", "every group and every key")
	replica.Expect("exists a b c", "2")
}

func TestALinkOverTLSVerifiesThePrimary(t *testing.T) {
	lender := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	lender.Close()
	roots := x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	secure := testenv.FreeAddr(t)
	server := setup{server: []respmux.Option{respmux.ListenTLS(secure, &tls.Config{Certificates: lender.TLS.Certificates})}}
	primary := server.start(t)
	fill(primary, 2)

	doubter := setup{Options: replication.Options{ReplicaOf: secure, TLS: new(tls.Config)}}.start(t)
	doubter.AwaitInfo("master_link_error", "certificate")
	replica := setup{Options: replication.Options{ReplicaOf: secure, TLS: &tls.Config{RootCAs: roots}}}.start(t)
	replica.AwaitOffset(primary)
	primary.Churn(seeded(), 500)
	primary.ExpectCopies(replica)
}
