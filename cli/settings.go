package cli

import (
	"fmt"
	"io/fs"
	"math"
	"time"

	"github.com/spf13/pflag"

	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/handlers/replication"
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
	logFormat, logFile  string
	defaultBind         string
	socketMode          fs.FileMode
	keepAlive           time.Duration

	access                          acl.Options
	unprotected                     bool
	tlsListen, tlsRedisListen       []string
	certFile, keyFile, clientCAFile string

	http    dashboard.Options
	httpTLS bool

	replication                replication.Options
	tlsReplication             bool
	primaryCAFile, primaryName string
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

// A section is some settings that the help and the manual show together.
type section struct {
	title string
	rows  []setting
}

// sections lists the settings, under Redis's names where Redis has them.
func (c *config) sections(storage []setting) []section {
	return []section{
		{"Listening", []setting{
			{"listen", "127.0.0.1:8081", addresses(&c.listen), "where to serve the group dialect: HOST:PORT, unix:PATH or none"},
			{"redis-listen", "127.0.0.1:6380", addresses(&c.redisListen), "where to serve the Redis dialect"},
			{"default-bind", "127.0.0.1", text(&c.defaultBind, "host"), "the host to listen on when no setting names an address; * is all"},
			{"unixsocketperm", "0", fileMode(&c.socketMode), "the permissions of Unix sockets, in octal; 0 leaves them to the umask"},
			{"tls-listen", "", addresses(&c.tlsListen), "where to serve the group dialect with TLS"},
			{"tls-redis-listen", "", addresses(&c.tlsRedisListen), "where to serve the Redis dialect with TLS"},
			{"tls-cert-file", "", text(&c.certFile, "file"), "the server's certificate chain, in PEM; SIGHUP reloads the TLS files"},
			{"tls-key-file", "", text(&c.keyFile, "file"), "the certificate's key, in PEM"},
			{"tls-ca-cert-file", "", text(&c.clientCAFile, "file"), "demand a client certificate that one of these authorities signed"},
		}},
		{"Access", []setting{
			{"requirepass", "", text(&c.access.Password, "password"), "the password of the user \"default\""},
			{"aclfile", "", text(&c.access.File, "file"), "a file of users, for ACL LOAD and ACL SAVE"},
			{"acl-all-databases", "no", yesNo(&c.access.AllDatabases), "let a user with no group rules use the numbered databases, as in Redis"},
			{"unprotected", "no", yesNo(&c.unprotected), "listen beyond loopback even if clients need no password"},
		}},
		{"Memory", []setting{
			{"maxmemory", "0", size(&c.maxMemory, 0), "the cap on the memory of all groups; 0 is none"},
			{"maxmemory-policy", "", nil, "the eviction policy of every group that has none of its own"},
			{"maxmemory-clients", "512mb", size(&c.limits.Total, 1<<10), "the most that all clients together can make the server hold; at least client-query-buffer-limit and client-output-limit"},
		}},
		{"Persistence", storage},
		{"Clients", []setting{
			{"maxclients", "65536, or the limit on open files less 160", nil, "the most clients at once"},
			{"timeout", "", nil, "the seconds that a client may be idle; 0 is for ever"},
			{"tcp-keepalive", "300", seconds(&c.keepAlive), "how long a connection is silent before its peer is probed; 0 is never"},
			{"proto-max-bulk-len", "64mb", size(&c.limits.WordSize, 1<<10), "the longest word of a command"},
			{"proto-max-words", "1048576", count(&c.limits.Words, 16, math.MaxInt32), "the most words in a command"},
			{"proto-max-inline-len", "64kb", size(&c.limits.InlineSize, 1<<10), "the longest inline command"},
			{"client-query-buffer-limit", "128mb", size(&c.limits.ClientInput, 1<<10), "the most input that one client may have waiting"},
			{"client-output-limit", "128mb", size(&c.limits.ClientOutput, 1<<10), "the most output that one client may leave unread"},
			{outputLimitsName, "", nil, "lower limits on unread output, as CLASS HARD SOFT SECONDS; for the class replica, HARD sets replica-output-limit and SOFT is not used"},
			{"notify-keyspace-events", "", nil, "the keyspace events to publish, in Redis's letters"},
			{"tracking-table-max-keys", "", nil, "the keys of one group that are tracked for clients' caches; 0 is any number"},
			{"reactors", "0", count(&c.reactors, 0, 1024), "the event loops that read and write; 0 is half the processors, from 1 to 8"},
			{"shutdown-timeout", "10", seconds(&c.grace), "how long a stopping server waits for lagging replicas, and then for clients to take their replies"},
		}},
		{"Replication", []setting{
			{"replicaof", "", primaryAddress(&c.replication.ReplicaOf), "the primary to follow: HOST:PORT, HOST PORT or none; REPLICAOF changes it"},
			{"masteruser", "", nil, "the user as whom a replica logs in to its primary"},
			{"masterauth", "", nil, "that user's password"},
			{"tls-replication", "no", yesNo(&c.tlsReplication), "connect to a primary with TLS, showing it tls-cert-file if it asks"},
			{"tls-replication-ca-file", "", text(&c.primaryCAFile, "file"), "who signed the primary's certificate; by default tls-ca-cert-file, or the system's authorities"},
			{"tls-replication-server-name", "", text(&c.primaryName, "name"), "the name in the primary's certificate, if that is not its address"},
			{"replica-priority", "", nil, "Sentinel promotes the replica with the lowest, and never one with 0"},
			{"replica-announce-ip", "", nil, "the host at which others reach this replica, if not where it listens"},
			{"replica-announce-port", "", nil, "the same for its port"},
			{"replica-serve-stale-data", "", nil, "answer reads while the link to the primary is down; if not, they get MASTERDOWN"},
			{"replica-output-limit", "", nil, "how far a replica may fall behind before it is cut off, also during its full copy"},
			{"replica-redis-databases", "", nil, "how many databases a replica that is a real Redis has"},
			{"replica-redis-rdb-version", "", nil, "12 says that such a replica is Redis 7.4 or later, and can be sent the expiry of fields"},
			{"repl-backlog-size", "", nil, "how much a replica can miss and still need no full copy"},
			{"repl-backlog-ttl", "", nil, "the seconds for which the backlog outlives the last replica; 0 is for ever"},
			{"repl-timeout", "", nil, "the seconds of silence that end a link"},
			{"repl-ping-replica-period", "", nil, "the seconds between a primary's pings; keep it well under repl-timeout"},
			{"min-replicas-to-write", "", nil, "refuse writes with NOREPLICAS unless this many replicas have been heard from lately"},
			{"min-replicas-max-lag", "", nil, "the seconds that count as lately"},
		}},
		{"Scripts", []setting{
			{"busy-reply-threshold", "", nil, "the milliseconds after which the clients of a script's group are answered BUSY"},
			{"lua-time-limit", "", nil, "the older name of busy-reply-threshold"},
			{"script-time-limit", "", nil, "the milliseconds after which a script is stopped, even if that leaves it half done; 0 is never"},
			{"script-replica-delay", "", nil, "the milliseconds for which the scripts on a replica may keep its primary's changes waiting before they are stopped; 0 is no limit"},
			{"script-memory-limit", "", nil, "the memory that a script may use"},
			{"script-cache-size", "", nil, "the memory for cached scripts; function libraries have as much again, and each isolated group as much of both"},
		}},
		{"Logs and monitoring", []setting{
			{"loglevel", "notice", c.logLevel, "the least that is logged: debug, notice, warning or error"},
			{"log-format", "text", oneOf(&c.logFormat, "text", "json"), "the format of the log"},
			{"logfile", "", text(&c.logFile, "file"), "log to this file, and not to standard error; it can be rotated at any time"},
			{"http-listen", "", tcpAddress(&c.http.Addr), "where to serve metrics, health checks and the dashboard"},
			{"http-tls", "no", yesNo(&c.httpTLS), "serve those with TLS"},
			{"http-pprof", "no", yesNo(&c.http.Pprof), "serve Go's profiles too"},
			{"http-hosts", "", words(&c.http.Hosts), "more names by which a loopback http-listen may be reached, such as a proxy's"},
			{"slowlog-log-slower-than", "", nil, "the microseconds from which SLOWLOG records a command; 0 is every command, and -1 none"},
			{"slowlog-max-len", "", nil, "the entries that SLOWLOG keeps"},
			{"latency-tracking", "", nil, "keep a histogram of times for each command"},
			{"latency-tracking-info-percentiles", "", nil, "the percentiles that INFO latencystats shows"},
			{"latency-monitor-threshold", "", nil, "the milliseconds from which LATENCY LATEST records a command; 0 is off"},
			{"watchdog-period", "", nil, "the milliseconds after which a handler that is still running is logged; 0 is off"},
		}},
	}
}

// newerNames are the settings that a plugin's own, of the same name, takes the place of.
func newerNames() []string {
	return []string{"default-bind", "unixsocketperm", "acl-all-databases", "tls-replication-server-name", "logfile", "dbfilename", "drop-types"}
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
