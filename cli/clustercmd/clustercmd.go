// Package clustercmd gives the command line the settings that make a server a cluster's node, and the
// command "cluster" that operates one. It is apart from package cli because it links etcd's client.
//
//	cli.MainWith(r, clustercmd.Extension())
package clustercmd

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/handlers/cluster"
	"github.com/respmux/respmux/router"
)

// Extension returns the settings and the command.
func Extension() cli.Extension { return new(extension) }

type extension struct {
	etcd      etcdSettings
	enabled   bool
	options   cluster.Options
	timeoutMS int
}

// etcdSettings are what a node and a tool both need.
type etcdSettings struct {
	endpoints, name           string
	user, password            string
	caFile, certFile, keyFile string
}

func (e *etcdSettings) declare(flags *pflag.FlagSet) {
	flags.StringVar(&e.endpoints, "cluster-etcd", "", "the `addresses` of etcd, with commas between; a node that has them joins its cluster as a spare")
	flags.StringVar(&e.name, "cluster-name", "default", "the cluster's `name`, among those that share one etcd")
	flags.StringVar(&e.user, "cluster-etcd-user", "", "the `user` as whom to log in to etcd")
	flags.StringVar(&e.password, "cluster-etcd-password", "", "that user's `password`")
	flags.StringVar(&e.caFile, "cluster-etcd-ca-file", "", "connect to etcd with TLS, and trust the authorities in this `file`")
	flags.StringVar(&e.certFile, "cluster-etcd-cert-file", "", "the certificate `file` to show to etcd")
	flags.StringVar(&e.keyFile, "cluster-etcd-key-file", "", "that certificate's key `file`")
}

func (e *etcdSettings) resolve() (etcd cluster.Etcd, err error) {
	etcd = cluster.Etcd{Name: e.name, User: e.user, Password: e.password, Endpoints: strings.Fields(strings.ReplaceAll(e.endpoints, ",", " "))}
	if e.caFile+e.certFile+e.keyFile == "" {
		return etcd, nil
	}
	etcd.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	if e.certFile+e.keyFile != "" {
		pair, err := tls.LoadX509KeyPair(e.certFile, e.keyFile)
		if err != nil {
			return etcd, fmt.Errorf("cluster-etcd-cert-file and cluster-etcd-key-file: %w", err)
		}
		etcd.TLS.Certificates = []tls.Certificate{pair}
	}
	if e.caFile != "" {
		etcd.TLS.RootCAs = x509.NewCertPool()
		if pem, err := os.ReadFile(e.caFile); err != nil || !etcd.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return etcd, fmt.Errorf("cluster-etcd-ca-file: %w", cmp.Or(err, errors.New("it holds no PEM certificate")))
		}
	}
	return etcd, nil
}

func (e *extension) Settings() *pflag.FlagSet {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.BoolVar(&e.enabled, "cluster-enabled", false, "speak Redis Cluster's protocol; without cluster-etcd, as one node with every slot")
	e.etcd.declare(flags)
	flags.StringVar(&e.options.AnnounceHost, "cluster-announce-ip", "", "the `host` at which clients and nodes reach this one, if not where it listens")
	flags.IntVar(&e.options.AnnouncePort, "cluster-announce-port", 0, "the same for the `port` of the Redis dialect")
	flags.IntVar(&e.timeoutMS, "cluster-node-timeout", 3000, "the `milliseconds`, in whole seconds, for which a primary may be silent before it is replaced")
	return flags
}

func (e *extension) Install(r *router.Router, dir string, checking bool) (err error) {
	options := e.options
	if options.Etcd, err = e.etcd.resolve(); err != nil {
		return err
	}
	e.enabled = e.enabled || len(options.Etcd.Endpoints) > 0
	if e.enabled && !checking {
		options.Dir, options.Timeout = dir, time.Duration(e.timeoutMS)*time.Millisecond
		r.Install(cluster.Plugin(options))
	}
	return nil
}
