package cli

// This file gives Redis's settings for addresses their meaning in ours.

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/router"
)

type redisSettings struct {
	port, tlsPort       int
	bind                []string
	socket, authClients string
	protected           bool
}

// redisTable leaves out a name that a plugin has taken.
func (s *server) redisTable() []setting {
	r := &s.redis
	return slices.DeleteFunc([]setting{
		{"port", "", count(&r.port, 0, math.MaxUint16), "the port of redis-listen, or 0 for none; the group dialect is then served only if listen is given"},
		{"bind", "", words(&r.bind), "the hosts of redis-listen; * is all, and one with - before it is left out if the machine lacks it"},
		{"unixsocket", "", text(&r.socket, "path"), "a Unix socket to add to redis-listen"},
		{"tls-port", "", count(&r.tlsPort, 0, math.MaxUint16), "the port of tls-redis-listen, on the same hosts"},
		{"tls-auth-clients", "", oneOf(&r.authClients, "yes", "no", "optional"), "unless it is yes, tls-ca-cert-file is only for checking a primary"},
		{"protected-mode", "", yesNo(&r.protected), "the opposite of unprotected"},
	}, func(row setting) bool {
		live, _ := s.live(row.name)
		return live.Set != nil
	})
}

// overrides reports whether one of Redis's names is given, by a source no weaker than ours is.
func (s *server) overrides(theirs, ours string) bool {
	v, given := s.origin(theirs)
	other, _ := s.origin(ours)
	_, isOurs := find(s.redisTable(), theirs)
	return given && isOurs && v.Source >= other.Source && (!v.Implied || other.Name == "")
}

func (s *server) isGiven(names ...string) bool {
	return slices.ContainsFunc(s.given, func(v conf.Value) bool {
		return slices.ContainsFunc(names, func(name string) bool { return conf.Fold(name) == conf.Fold(v.Name) })
	})
}

func (s *server) applyRedisNames() error {
	r := &s.redis
	if s.overrides("protected-mode", "unprotected") {
		s.unprotected = !r.protected
	}
	if !s.isGiven("listen", "redis-listen", "tls-listen", "tls-redis-listen") {
		s.listen, s.redisListen = bindAll([]string{s.defaultBind}, firstPort(s.listen)), bindAll([]string{s.defaultBind}, firstPort(s.redisListen))
	}
	hosts := strings.Fields(s.redisHosts(nil))
	switch {
	case s.overrides("bind", "redis-listen"):
		hosts = r.bind
	case s.file.IsRedis && !s.isGiven("redis-listen") && (s.needsLogin() || s.unprotected):
		hosts = []string{"*"} // otherwise Redis's protected mode serves only loopback
	case len(hosts) == 0:
		hosts = []string{s.defaultBind}
	}
	if hasPort := s.overrides("port", "redis-listen"); hasPort || s.overrides("bind", "redis-listen") {
		port := firstPort(s.redisListen)
		if hasPort {
			port = strconv.Itoa(r.port)
		}
		s.redisListen = slices.DeleteFunc(s.redisListen, func(addr string) bool { return socketPath(addr) == "" })
		if !hasPort || r.port != 0 {
			s.redisListen = append(bindAll(hosts, port), s.redisListen...)
		}
		if hasPort && !s.isGiven("listen") {
			s.listen = nil // or two servers on one machine would both want its port
		}
	}
	if s.overrides("tls-port", "tls-redis-listen") && r.tlsPort != 0 {
		s.tlsRedisListen = bindAll(hosts, strconv.Itoa(r.tlsPort))
	}
	if r.socket != "" {
		s.redisListen = append(s.redisListen, "unix:"+r.socket)
	}
	switch {
	case r.authClients == "yes" && s.clientCAFile == "" && len(s.tlsRedisListen) > 0:
		return errors.New("clients are to show certificates, but nothing says whose to trust; set tls-ca-cert-file, or tls-auth-clients no")
	case r.authClients == "no" || r.authClients == "optional":
		if s.tlsReplication {
			s.primaryCAFile = cmp.Or(s.primaryCAFile, s.clientCAFile)
		}
		s.clientCAFile = ""
	}
	return nil
}

// bindAll returns the addresses for Redis's names of hosts.
func bindAll(hosts []string, port string) (addrs []string) {
	for _, host := range hosts {
		host, isOptional := strings.CutPrefix(host, "-")
		if slices.Contains([]string{"*", "::*", "0.0.0.0", "::"}, host) {
			return []string{":" + port} // which takes in all the others
		}
		if !isOptional || hasHost(host) {
			addrs = append(addrs, net.JoinHostPort(host, port))
		}
	}
	return addrs
}

func hasHost(host string) bool {
	probe, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	return err == nil && probe.Close() == nil
}

// setSocketModes comes once the sockets are bound, and before they are served.
func (s *server) setSocketModes() error {
	for _, addr := range slices.Concat(s.listen, s.redisListen, s.tlsListen, s.tlsRedisListen) {
		if path := socketPath(addr); path != "" && s.socketMode != 0 && !s.checking {
			if err := os.Chmod(path, s.socketMode); err != nil {
				return fmt.Errorf("unixsocketperm: %w", err)
			}
		}
	}
	return nil
}

// redisNames are what CONFIG GET shows for them.
func (c *config) redisNames() []router.Setting {
	return []router.Setting{
		{Name: "port", Get: c.redisPort},
		{Name: "bind", Get: c.redisHosts},
		{Name: "unixsocket", Get: c.redisSocket},
		{Name: "tls-port", Get: func(*router.Host) string { return firstPort(c.tlsRedisListen) }},
		{Name: "tls-auth-clients", Get: func(*router.Host) string { return showSwitch(c.clientCAFile != "") }},
		{Name: "protected-mode", Get: func(*router.Host) string { return showSwitch(!c.unprotected) }},
	}
}
