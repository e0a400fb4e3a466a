package cli

// This file deals with the directives of Redis's that are no settings of ours, and with the
// defaults that a redis.conf counts on.

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/router/glob"
)

// meaningless has patterns for the directives that tune parts of Redis that respmux does not have.
const meaningless = `tcp-backlog daemonize supervised pidfile syslog-* crash-* always-show-logo set-proc-title proc-title-template
	locale-collate socket-mark-id enable-* ignore-warnings hide-user-data-from-log
	stop-writes-on-bgsave-error rdbcompression rdbchecksum rdb-* sanitize-dump-payload appendfilename appenddirname aof-*
	no-appendfsync-on-rewrite repl-diskless-* repl-disable-tcp-nodelay replica-read-only replica-lazy-flush replica-ignore-*
	replica-announced propagation-error-behavior acllog-max-len acl-pubsub-default lazyfree-* io-threads* oom-score-* disable-thp
	maxmemory-samples maxmemory-eviction-tenacity lfu-* active* *-max-ziplist-* *-max-listpack-* set-max-intset-entries
	list-compress-depth hll-sparse-max-bytes stream-node-* hz dynamic-hz jemalloc-bg-thread *[-_]cpulist max-new-* shutdown-on-*
	tls-session-* tls-prefer-server-ciphers tls-dh-params-file tls-protocols tls-cluster cluster-* lua-replicate-commands gopher-enabled`

// remedyFor says what to do about a directive that matters to safety or data and cannot be honoured.
// It returns "" for any other.
func (s *server) remedyFor(v conf.Value) string {
	switch name, text := strings.ToLower(v.Name), strings.ToLower(v.Text); {
	case name == "rename-command":
		return "commands cannot be renamed; deny them to users instead, as in: user default on >PASSWORD ~* &* +@all -flushall"
	case name == "loadmodule":
		return "Redis's modules cannot be loaded; remove the line, and set skip-unsupported yes to load a dump without their values"
	case name == "replica-read-only" && text == "no":
		return "a replica never takes writes; remove the line, and send writes to the primary"
	case name == "acl-pubsub-default" && text == "allchannels":
		return "a new user has no channels; remove the line, and add &* to each user that needs them"
	case name == "tls-protocols" && !strings.Contains(text, "tlsv1.2"), name == "tls-ciphers", name == "tls-ciphersuites":
		return "TLS 1.2 and 1.3 are served, with Go's ciphers; remove the line to accept that"
	case name == "tls-key-file-pass", name == "tls-client-key-file-pass":
		return "an encrypted key cannot be read; decrypt it with openssl pkey, and remove the line"
	case name == "tls-client-cert-file", name == "tls-client-key-file":
		return "a replica shows tls-cert-file to its primary; use one certificate for both, and remove the line"
	case name == "tls-ca-cert-dir":
		return "join the authorities in one file, and name that in tls-ca-cert-file"
	case name == "bind-source-addr" && text != "":
		return "the system chooses the address that connections leave from; remove the line"
	case name == "sentinel":
		return "this is a Sentinel's file; run it with redis-sentinel"
	case name == "cluster-enabled" && text == "yes" && v.Source == conf.FromFile && s.file.IsRedis && !s.isGiven("cluster-etcd"):
		return "respmux cannot join a Redis Cluster; add cluster-etcd to make a cluster of its own, or move this to a flag for one node with every slot"
	}
	return ""
}

// screenDirectives takes Redis's own directives out of what was given, and reports them.
func (s *server) screenDirectives() error {
	var passed []string
	var kept []conf.Value
	for _, v := range s.given {
		_, isOurs := find(s.settings, v.Name)
		live, _ := s.live(v.Name)
		if remedy := s.remedyFor(v); remedy != "" && live.Set == nil {
			return fmt.Errorf("%s: %s", v.Origin(), remedy)
		}
		matches := func(pattern string) bool { return glob.Match(pattern, strings.ToLower(v.Name)) }
		switch isRedis := v.Source == conf.FromFlag && !strings.HasPrefix(v.Name, "cluster-") || v.Source == conf.FromFile && s.file.IsRedis; {
		case !isRedis || live.Set != nil:
			kept = append(kept, v)
		case v.Name == "databases":
			if err := s.declareDatabases(v); err != nil {
				return err
			}
		case !isOurs && slices.ContainsFunc(strings.Fields(meaningless), matches),
			v.Name == "maxmemory-clients" && s.file.IsRedis && (v.Text == "0" || strings.HasSuffix(v.Text, "%")):
			passed = append(passed, v.Name)
		default:
			kept = append(kept, v)
		}
	}
	s.given = kept
	if len(passed) > 0 {
		s.notice("these directives of Redis's have no meaning here", zap.String("directives", strings.Join(passed, " ")))
	}
	return nil
}

// builtInDatabases is how many numbered groups appear on first use.
const builtInDatabases = 16

func (s *server) declareDatabases(v conf.Value) error {
	if err := count(&s.databases, 1, 10_000).Set(v.Text); err != nil {
		return v.Bad(err)
	}
	for i := builtInDatabases; i < s.databases; i++ {
		index := conf.Value{Name: "index", Text: strconv.Itoa(i), Where: v.Where}
		s.file.Groups = slices.Insert(s.file.Groups, i-builtInDatabases, conf.Group{Name: "db" + index.Text, Where: v.Where, Settings: []conf.Value{index}})
	}
	return nil
}

// redisDefaults are Redis's, where ours would keep less data or serve other clients.
func (s *server) redisDefaults() (values []conf.Value) {
	for _, pair := range [][2]string{{"port", "6379"}, {"dir", "."}, {"appendonly", "no"}, {"maxmemory-policy", "noeviction"},
		{"acl-all-databases", "yes"}, {"tls-auth-clients", "yes"}} {
		if pair[0] != "maxmemory-policy" || s.isPluginSetting(pair[0]) {
			values = append(values, conf.Value{Name: pair[0], Text: pair[1], Where: s.path, Implied: true})
		}
	}
	return values
}

// widenLimits raises the limits of ours that would contradict those of a redis.conf.
func (s *server) widenLimits() {
	l := &s.limits
	if !s.isGiven("client-query-buffer-limit") {
		l.ClientInput = max(l.ClientInput, 2*l.WordSize)
	}
	if !s.isGiven("client-output-limit") {
		l.ClientOutput = max(l.ClientOutput, 2*l.WordSize)
	}
	if !s.isGiven("maxmemory-clients") {
		l.Total = max(l.Total, l.ClientInput, l.ClientOutput)
	}
}
