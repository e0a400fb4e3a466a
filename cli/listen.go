package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"go.uber.org/zap"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

// loadCertificates reads the TLS files, if anything uses them.
func (s *server) loadCertificates() (err error) {
	switch used := len(s.tlsListen)+len(s.tlsRedisListen) > 0 || s.httpTLS; {
	case !used && !s.tlsReplication && s.certFile+s.keyFile+s.clientCAFile != "":
		return errors.New("TLS files are given, but nothing would use them; set tls-listen, tls-redis-listen or http-tls")
	case used && (s.certFile == "" || s.keyFile == ""):
		return errors.New("TLS needs a certificate; set tls-cert-file and tls-key-file")
	case used:
		s.certificates, err = transport.LoadCertificates(s.certFile, s.keyFile, s.clientCAFile)
	}
	return err
}

// reloadOnHangup has SIGHUP read the TLS files again, until stop is called.
func (s *server) reloadOnHangup(ctx context.Context, log *zap.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
			}
			if s.certificates == nil {
				log.Info("ignored SIGHUP, which reloads only TLS certificates")
			} else if err := s.certificates.Reload(); err != nil {
				log.Error("kept the old TLS certificates", zap.Error(err))
			} else {
				log.Info("reloaded the TLS certificates")
			}
		}
	}()
	return func() { signal.Stop(hangups); cancel() }
}

// listeners returns the options for the sockets, those without TLS first.
func (s *server) listeners() (options []respmux.Option) {
	for _, addr := range s.listen {
		options = append(options, respmux.Listen(addr))
	}
	for _, addr := range s.redisListen {
		options = append(options, respmux.ListenRedis(addr))
	}
	for _, addr := range s.tlsListen {
		options = append(options, respmux.ListenTLS(addr, s.certificates.Config()))
	}
	for _, addr := range s.tlsRedisListen {
		options = append(options, respmux.ListenRedisTLS(addr, s.certificates.Config()))
	}
	return options
}

// checkExposure refuses what the server would refuse as it binds its sockets,
// which a check does not do.
func (s *server) checkExposure(h *router.Host) error {
	addrs := append(slices.Concat(s.listen, s.redisListen), s.http.Addr)
	if s.clientCAFile == "" {
		addrs = slices.Concat(addrs, s.tlsListen, s.tlsRedisListen)
	}
	guard, guarded := router.FindPlugin[router.PasswordEnforcer](h)
	for _, addr := range addrs {
		if s.unprotected || addr == "" || socketPath(addr) != "" {
			continue
		}
		if resolved, err := net.ResolveTCPAddr("tcp", addr); err != nil {
			return err
		} else if !resolved.IP.IsLoopback() && (!guarded || guard.RequirePasswords(h) != nil) {
			return fmt.Errorf("other machines could connect to %s with no password; set --requirepass and give every user one, "+
				"listen on 127.0.0.1, or accept the risk with --unprotected", addr)
		}
	}
	return nil
}

func (s *server) installDashboard() error {
	if s.http.Addr == "" && (s.http.Pprof || s.httpTLS || len(s.http.Hosts) > 0) {
		return errors.New("http-pprof, http-tls and http-hosts need http-listen; give it an address")
	}
	if s.http.Addr != "" && !s.checking {
		s.http.Unprotected = s.unprotected
		if s.httpTLS {
			s.http.TLS = s.certificates.Config()
		}
		s.router.Install(dashboard.Plugin(s.http))
	}
	return nil
}

// firstPort returns the port of the first TCP address, or "0" as Redis has for none.
func firstPort(addrs []string) string {
	for _, addr := range addrs {
		if _, port, _ := net.SplitHostPort(addr); socketPath(addr) == "" {
			return port
		}
	}
	return "0"
}

func (c *config) redisPort(h *router.Host) string {
	if bound, ok := h.Addr(router.RedisDialect).(*net.TCPAddr); ok && len(c.redisListen) > 0 {
		return strconv.Itoa(bound.Port) // which was chosen, if 0 was asked for
	}
	return firstPort(c.redisListen)
}

func (c *config) redisHosts(*router.Host) string {
	var hosts []string
	for _, addr := range c.redisListen {
		if host, _, _ := net.SplitHostPort(addr); socketPath(addr) == "" {
			hosts = append(hosts, cmp.Or(host, "*"))
		}
	}
	return strings.Join(hosts, " ")
}

func (c *config) redisSocket(*router.Host) string {
	for _, addr := range c.redisListen {
		if path := socketPath(addr); path != "" {
			return path
		}
	}
	return ""
}
