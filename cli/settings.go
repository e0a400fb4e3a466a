package cli

import (
	"fmt"
	"math"
	"time"

	"github.com/spf13/pflag"

	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

// A config holds the settings that are needed before there is a server.
type config struct {
	listen, redisListen []string
	maxMemory           int64
	limits              transport.Limits
	reactors            int
	grace               time.Duration
	logLevel            logLevel
	logFormat           string
	keepAlive           time.Duration

	access                          acl.Options
	unprotected                     bool
	tlsListen, tlsRedisListen       []string
	certFile, keyFile, clientCAFile string

	http    dashboard.Options
	httpTLS bool

	replication    replication.Options
	tlsReplication bool
	primaryCAFile  string
}

// A setting is a flag, a variable and a key of the file. CONFIG GET shows it too.
type setting struct {
	name, fallback string
	// value receives it. If that is nil, the [router.Setting] with this name does,
	// once its plugin has started; such a row only adds to the help.
	value pflag.Value
	usage string
}

// kind names what the setting takes.
func (row setting) kind() string {
	if row.value == nil {
		return "value"
	}
	return row.value.Type()
}

// table lists the settings, under Redis's names where Redis has them.
func (c *config) table() []setting {
	return []setting{
		{"listen", "127.0.0.1:8081", addresses(&c.listen), "where to serve the group dialect: HOST:PORT, unix:PATH or none"},
		{"redis-listen", "127.0.0.1:6380", addresses(&c.redisListen), "where to serve the Redis dialect"},
		{"maxmemory", "0", size(&c.maxMemory, 0), "the cap on the memory of all groups; 0 is none"},
		{"maxmemory-policy", "", nil, "the eviction policy of every group that has none of its own"},

		{"requirepass", "", text(&c.access.Password, "password"), "the password of the user \"default\""},
		{"aclfile", "", text(&c.access.File, "file"), "a file of users, for ACL LOAD and ACL SAVE"},
		{"unprotected", "no", yesNo(&c.unprotected), "listen beyond loopback even if clients need no password"},
		{"tls-listen", "", addresses(&c.tlsListen), "where to serve the group dialect with TLS"},
		{"tls-redis-listen", "", addresses(&c.tlsRedisListen), "where to serve the Redis dialect with TLS"},
		{"tls-cert-file", "", text(&c.certFile, "file"), "the server's certificate chain, in PEM; SIGHUP reloads the TLS files"},
		{"tls-key-file", "", text(&c.keyFile, "file"), "the certificate's key, in PEM"},
		{"tls-ca-cert-file", "", text(&c.clientCAFile, "file"), "demand a client certificate that one of these authorities signed"},

		{"replicaof", "", primaryAddress(&c.replication.ReplicaOf), "the primary to follow: HOST:PORT or none"},
		{"masteruser", "", nil, "the user as whom a replica logs in to its primary"},
		{"masterauth", "", nil, "that user's password"},
		{"tls-replication", "no", yesNo(&c.tlsReplication), "connect to a primary with TLS, showing it tls-cert-file if it asks"},
		{"tls-replication-ca-file", "", text(&c.primaryCAFile, "file"), "who signed the primary's certificate; by default tls-ca-cert-file, or the system's authorities"},
		{"replica-priority", "", nil, "Sentinel promotes the replica with the lowest, and never one with 0"},
		{"repl-backlog-size", "", nil, "how much a replica can miss and still need no full copy"},
		{"replica-output-limit", "", nil, "how far a replica may fall behind before it is cut off"},
		{"min-replicas-to-write", "", nil, "refuse writes unless this many replicas have been heard from lately"},

		{"http-listen", "", tcpAddress(&c.http.Addr), "where to serve metrics, health checks and the dashboard"},
		{"http-tls", "no", yesNo(&c.httpTLS), "serve those with TLS"},
		{"http-pprof", "no", yesNo(&c.http.Pprof), "serve Go's profiles too"},
		{"http-hosts", "", words(&c.http.Hosts), "more names by which a loopback http-listen may be reached, such as a proxy's"},

		{"maxclients", "", nil, "the most clients at once"},
		{"timeout", "", nil, "the seconds that a client may be idle; 0 is for ever"},
		{"tcp-keepalive", "300", seconds(&c.keepAlive), "how long a connection is silent before its peer is probed; 0 is never"},
		{"proto-max-bulk-len", "64mb", size(&c.limits.WordSize, 1<<10), "the longest word of a command"},
		{"proto-max-words", "1048576", count(&c.limits.Words, 16, math.MaxInt32), "the most words in a command"},
		{"proto-max-inline-len", "64kb", size(&c.limits.InlineSize, 1<<10), "the longest inline command"},
		{"client-query-buffer-limit", "128mb", size(&c.limits.ClientInput, 1<<10), "the most input that one client may have waiting"},
		{"client-output-limit", "128mb", size(&c.limits.ClientOutput, 1<<10), "the most output that one client may leave unread"},
		{"maxmemory-clients", "512mb", size(&c.limits.Total, 1<<10), "the most input and output of all clients together"},
		{"reactors", "0", count(&c.reactors, 0, 1024), "the event loops that read and write; 0 is half the processors, from 1 to 8"},
		{"shutdown-timeout", "10", seconds(&c.grace), "how long a stopping server waits for lagging replicas, and then for clients to take their replies"},

		{"loglevel", "notice", c.logLevel, "the least that is logged: debug, notice, warning or error"},
		{"log-format", "text", oneOf(&c.logFormat, "text", "json"), "the format of the log, which goes to standard error"},
	}
}

// checkLimits makes the transport's checks early, so that errors name settings and not Go fields.
func (c *config) checkLimits() error {
	l := c.limits
	switch {
	case l.WordSize > l.ClientInput:
		return fmt.Errorf("proto-max-bulk-len is %d, but client-query-buffer-limit is %d: raise the second or lower the first", l.WordSize, l.ClientInput)
	case max(l.ClientInput, l.ClientOutput) > l.Total:
		return fmt.Errorf("maxmemory-clients is %d, but client-query-buffer-limit or client-output-limit lets one client take %d: raise the first or lower those",
			l.Total, max(l.ClientInput, l.ClientOutput))
	}
	return nil
}

// A redisName is a setting of Redis's that CONFIG GET derives from one of ours.
type redisName struct {
	name, ours string
	get        func(*router.Host) string
}

func (c *config) redisNames() []redisName {
	return []redisName{
		{"port", "redis-listen", c.redisPort},
		{"bind", "redis-listen", c.redisHosts},
		{"unixsocket", "redis-listen", c.redisSocket},
		{"tls-port", "tls-redis-listen", func(*router.Host) string { return firstPort(c.tlsRedisListen) }},
		{"tls-auth-clients", "tls-ca-cert-file", func(*router.Host) string { return showSwitch(c.clientCAFile != "") }},
		{"protected-mode", "unprotected", func(*router.Host) string { return showSwitch(!c.unprotected) }},
		{"client-output-buffer-limit", "client-output-limit", func(h *router.Host) string {
			replicas := fmt.Sprint(c.limits.ClientOutput)
			for _, s := range h.Settings() {
				if s.Name == "replica-output-limit" {
					replicas = s.Get(h)
				}
			}
			return fmt.Sprintf("normal %d 0 0 slave %s 0 0 pubsub %[1]d 0 0", c.limits.ClientOutput, replicas)
		}},
	}
}
