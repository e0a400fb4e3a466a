package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/respmux/respmux/handlers/replication"
)

// primaryAddress takes HOST:PORT, or HOST PORT as Redis writes it, or none.
func primaryAddress(p *string) pflag.Value {
	return field[string]{p: p, kind: "address", parse: func(text string) (string, error) {
		switch words := strings.Fields(text); {
		case len(words) == 0 || strings.EqualFold(text, "none") || strings.EqualFold(text, "no one"):
			return "", nil
		case len(words) == 2:
			text = net.JoinHostPort(words[0], words[1])
		}
		if host, port, _ := net.SplitHostPort(text); host == "" || count(new(int), 1, math.MaxUint16).Set(port) != nil {
			return "", errors.New("write HOST:PORT, such as 10.0.0.1:6380, or none")
		}
		return text, nil
	}}
}

func (s *server) installReplication() (err error) {
	if s.isPluginSetting("replicaof") {
		if s.replication.ReplicaOf != "" || s.tlsReplication {
			return errors.New("this program installs replication itself, so replicaof and tls-replication cannot be set")
		}
		return nil
	}
	switch {
	case s.tlsReplication:
		if s.replication.TLS, err = s.primaryTLS(); err != nil {
			return fmt.Errorf("tls-replication: %w", err)
		}
	case s.primaryCAFile != "":
		return errors.New("tls-replication-ca-file is given, but nothing would use it; set tls-replication")
	case s.primaryName != "":
		return errors.New("tls-replication-server-name is given, but nothing would use it; set tls-replication")
	}
	options := s.replication
	options.Dir = s.storage.options.Dir
	if s.checking {
		options.ReplicaOf = "" // a check connects to nobody
	}
	s.router.Install(replication.Plugin(options))
	return nil
}

// primaryTLS reads the server's own certificate for each connection, so that one
// that has been renewed is used.
func (s *server) primaryTLS() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: s.primaryName}
	if s.certFile != "" {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			pair, err := tls.LoadX509KeyPair(s.certFile, s.keyFile)
			return &pair, err
		}
	}
	if path := cmp.Or(s.primaryCAFile, s.clientCAFile); path != "" {
		pem, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", path)
		}
	}
	return config, nil
}
