package testenv

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"math/big"
	"net"
	"os"
	"testing"
	"time"
)

// Certify writes a self-signed certificate for 127.0.0.1 and its key to one file, and returns them.
func Certify(t testing.TB, path string) tls.Certificate {
	t.Helper()
	public, private, errKey := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "root"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate, errSign := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, errEncode := x509.MarshalPKCS8PrivateKey(private)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	pair, errParse := tls.X509KeyPair(text, text)
	if err := errors.Join(errKey, errSign, errEncode, errParse, os.WriteFile(path, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	return pair
}
