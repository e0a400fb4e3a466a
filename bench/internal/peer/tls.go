package peer

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"time"
)

// AnotherWithTLS starts a server of the same kind whose LoadAddr has TLS.
func (s *Server) AnotherWithTLS(ctx context.Context) (*Server, error) {
	file := filepath.Join(s.lab.dir, "server.pem")
	addrs, err := freeAddrs(1)
	if err = errors.Join(err, writeCertificate(file)); err != nil {
		return nil, err
	}
	listen := []string{"--tls-redis-listen", addrs[0]}
	if s.Kind == Redis {
		_, port, _ := net.SplitHostPort(addrs[0])
		listen = []string{"--tls-port", port, "--tls-auth-clients", "no"}
	}
	secure, err := s.lab.Start(ctx, s.Kind, append(listen, "--tls-cert-file", file, "--tls-key-file", file)...)
	if err != nil {
		return nil, err
	}
	secure.LoadAddr, secure.UsesTLS = addrs[0], true
	return secure, nil
}

func writeCertificate(file string) error {
	public, private, errKey := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour)}
	certificate, errSign := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, errEncode := x509.MarshalPKCS8PrivateKey(private)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	return errors.Join(errKey, errSign, errEncode, os.WriteFile(file, text, 0o600))
}
