package sharded

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestTLSAndPasswordsEverywhere(t *testing.T) {
	t.Parallel()
	file, ctx := filepath.Join(t.TempDir(), "all.pem"), t.Context()
	pair := testenv.Certify(t, file)
	config := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(pair.Leaf)
	r := &rig{t: t, etcd: testenv.StartEtcd(t, file)}
	etcd, err := clientv3.New(clientv3.Config{Endpoints: []string{r.etcd.Addr}, TLS: config})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = etcd.Close() }()
	_, errUser := etcd.UserAdd(ctx, "root", "sesame")
	_, errRole := etcd.UserGrantRole(ctx, "root", "root")
	_, errEnable := etcd.AuthEnable(ctx)
	if err := errors.Join(errUser, errRole, errEnable); err != nil {
		t.Fatal(err)
	}
	withFile := func(flags string) []string { return strings.Fields(strings.ReplaceAll(flags, "FILE", file)) }
	r.etcdFlags = withFile("--cluster-etcd-ca-file FILE --cluster-etcd-cert-file FILE --cluster-etcd-key-file FILE --cluster-etcd-user root")
	r.expectRefusal("status --cluster-etcd-password wrong", "authentication failed")
	r.etcdFlags = append(r.etcdFlags, "--cluster-etcd-password", "sesame")

	addTwo := func() (addr string) {
		for range 2 {
			addr = testenv.FreeAddr(t)
			startListening(t, self(append(withFile("serve --listen none --redis-listen none --tls-redis-listen "+addr+" --cluster-etcd "+r.etcd.Addr+
				" --tls-cert-file FILE --tls-key-file FILE --tls-ca-cert-file FILE --tls-replication --requirepass secret --masterauth secret --cluster-node-timeout 60000"), r.etcdFlags...)...))
			r.awaitStatus(addr)
		}
		return addr
	}
	c := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addTwo()}, TLSConfig: config, Password: "secret", ReadTimeout: testenv.Patience})
	defer func() { _ = c.Close() }()
	r.run("create --replicas 1")
	for round := range int64(2) {
		for i := range 20 {
			if n, err := c.Incr(ctx, fmt.Sprint(i)).Result(); n != round+1 {
				t.Fatalf("key %d is %d in round %d: %v", i, n, round, err)
			}
		}
		if round == 0 {
			addr := addTwo()
			r.run("rebalance")
			r.run("failover " + addr)
		}
	}
}
