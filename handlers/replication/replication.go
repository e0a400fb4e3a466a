// Package replication speaks Redis's replication protocol, as a primary and as a
// replica, so that Redis Sentinel can do the failover and a real Redis can be at
// either end of a link.
//
// A primary sends a snapshot and then the effects of its commands, so a plugin's
// commands and types replicate with no work of their own. Until the first replica
// attaches nothing is recorded. A replica refuses every route that is flagged
// [router.Write]; so do its caches, to Go code that writes to them directly.
//
// Nothing is skipped. A replica that is sent a command or a type that it lacks
// halts, and names the cause in its log and in INFO, until it is given REPLICAOF
// again. A real Redis is disconnected before it is sent what it could not apply.
package replication

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

// Options configure the plugin. The zero value makes a primary. The names in
// parentheses are those that CONFIG knows.
type Options struct {
	// ReplicaOf is the host:port of the primary to follow from the start.
	ReplicaOf string
	// User and Password log in to the primary (masteruser, masterauth).
	User, Password string
	// TLS, if it is not nil, is used for every connection to a primary.
	TLS *tls.Config
	// Announce is the host:port at which others reach this server, if that is not
	// where it listens (replica-announce-ip, replica-announce-port).
	Announce string
	// Priority ranks this replica for Sentinel, which promotes the lowest. The
	// default is 100, and a negative one is never promoted (replica-priority 0).
	Priority int64
	// Dir is where a large snapshot or a huge unit waits. The default is
	// the system's directory for temporary files.
	Dir string
	// BacklogSize is how many bytes a replica can miss and still need no full copy.
	// The default is 16 MiB (repl-backlog-size).
	BacklogSize int64
	// OutputLimit is how many bytes a replica can fall behind before it is cut off.
	// The default is 256 MiB, and it is at least the backlog (replica-output-limit).
	OutputLimit int64
	// MinReplicas is how many replicas must have been heard from lately for a
	// primary to take writes (min-replicas-to-write).
	MinReplicas int64
}

// Plugin returns REPLICAOF, FAILOVER, ROLE, WAIT, WAITAOF and the commands that
// replicas send.
func Plugin(options Options) router.Plugin {
	p := &plugin{options: options, history: newHistory()}
	p.config = config{
		user: options.User, password: options.Password, minReplicas: options.MinReplicas,
		priority:    max(0, cmp.Or(options.Priority, 100)),
		backlogSize: cmp.Or(options.BacklogSize, 16<<20),
		outputLimit: cmp.Or(options.OutputLimit, 256<<20),
		backlogTTL:  3600, timeout: 60, pingPeriod: 10, maxLag: 10, redisDatabases: 16, redisRDBVersion: 10, serveStale: true,
	}
	return p
}

// plugin belongs to the consumer.
type plugin struct {
	options Options
	config  config
	host    *router.Host
	storage router.Storage // nil if no plugin stores the data
	history history
	// broadcast, in a cluster, takes the messages of all but shard channels.
	broadcast func(namespace string, channel, message []byte)

	// As a primary.
	recorder  *journal.Recorder // nil until it is first needed
	recording bool
	published journal.Buffer // the messages of the open unit, as commands
	held      []byte         // the commands that wait for the end of a pause
	waiters

	// As a primary, or a replica that has replicas.
	replicas   []*replica
	foreign    int   // how many of them are not respmux
	good       int64 // how many have been heard from lately
	transfer   *transfer
	refusal    refusal
	lastPing   time.Time
	lastServed time.Time // when there last was a replica
	syncs      struct{ full, partial, refused int64 }

	ticking, feeding, polling bool // which timers are set

	// As a replica.
	link       *link             // nil on a primary
	endLoad    func()            // set while a snapshot is replacing the data
	endReplace func(done func()) // set from then until the data is one that may be stored

	// Changing role, and stopping.
	lastFork *fork     // nil once a replica has learned the present id
	failover *failover // nil unless one is under way
	drain    *drain    // nil unless the server is shutting down
}

var (
	_ router.MessageRelay = (*plugin)(nil)
	_ router.Starter      = (*plugin)(nil)
	_ router.Stopper      = (*plugin)(nil)
)

func (p *plugin) Install(r *router.Router) {
	r.BeforeStart(func(h *router.Host) { h.SetReplica(p.options.ReplicaOf != "") })
	r = r.Sub("", router.Yields())
	r.Guard(p.guard)
	r.Observe(p.notePublish)
	r.OnDisconnect(p.disconnected)
	r.AddInfo("replication", p.report)
	r.AddInfo("stats", p.reportSyncs)
	r.AddInfo("server", p.reportDrain)
	r.AddInfo("persistence", func(_ *router.Context, in *router.Info) {
		if p.endLoad != nil {
			in.Set("loading", true)
		}
	})
	p.installSettings(r)

	r.Handle("wait :numreplicas<int> :timeout<int>", p.wait, router.Flags(router.Blocking|router.NoScript), router.Categories("connection"),
		router.DeniedBy("@blocking"), router.Summary("Wait until some replicas have the writes so far, and count those that do."))
	r.Handle("waitaof :numlocal<int> :numreplicas<int> :timeout<int>", p.waitAOF, router.Fallback(),
		router.Flags(router.Blocking|router.NoScript), router.Categories("connection"),
		router.DeniedBy("@blocking", "wait"), router.Summary("Wait until the writes so far are synced to the log here and on some replicas, and count those."))
	r = r.Sub("", router.Flags(router.Admin))
	r.Handle("role", p.role, router.Flags(router.Fast|router.WhileLoading), router.Summary("Tell whether this is a primary or a replica."))
	r.Handle("replicaof :host :port", p.replicaOf, router.Summary("Follow a primary, or with NO ONE become one."))
	r.Handle("slaveof :host :port", p.replicaOf, router.Summary("The older name of REPLICAOF."))
	r.Handle("failover [to :host :port<int>] [force] [abort] [timeout :milliseconds<int>]", p.startFailover, router.Fallback(),
		router.DeniedBy("replicaof", "slaveof"), router.Summary("Pause writes until a replica has them all, and swap roles with it."))
	r.Handle("replconf [*options]", p.replconf, router.Flags(router.WhileLoading|router.WhileBusy), router.Summary("Describe a replica to its primary."))
	r = r.Sub("", router.Flags(router.NoMulti))
	r.Handle("psync :replicationid :offset<int>", p.sync, router.Summary("Begin or resume the stream that a replica follows."))
	r.Handle("psync :replicationid :offset<int> failover", p.takeOver, router.Summary("Become the primary of this server's primary."))
	r.Handle("sync", p.sync, router.Summary("Send a snapshot, and then the stream."))
}

func (p *plugin) Start(h *router.Host) (err error) {
	p.host = h
	journal.AcceptRecipes(h.Groups())
	p.storage, _ = router.FindPlugin[router.Storage](h)
	if o := p.options; o.BacklogSize < 0 || o.OutputLimit < 0 || o.MinReplicas < 0 {
		return errors.New("BacklogSize, OutputLimit and MinReplicas cannot be negative")
	}
	if p.options.Announce != "" {
		announced, err := splitAddress(p.options.Announce)
		if err != nil {
			return fmt.Errorf("the address to announce: %w", err)
		}
		p.config.announceIP, p.config.announcePort = announced.host, announced.port
	}
	if p.options.ReplicaOf != "" {
		primary, err := splitAddress(p.options.ReplicaOf)
		if err != nil {
			return fmt.Errorf("the primary's address: %w", err)
		}
		p.follow(primary)
	}
	return nil
}

func (p *plugin) Stop(*router.Host) error {
	p.releaseHeld() // into the backlog, which is stored
	if p.link != nil {
		p.link.cancel()
		p.link.abandonLoad()
	}
	if p.transfer != nil {
		p.transfer.end(errors.New("the server is stopping"))
	}
	return nil
}

func (p *plugin) guard(c *router.Context) error {
	switch l := p.link; {
	case l == nil:
		if p.good < p.config.minReplicas && p.config.maxLag > 0 && c.Is(router.Write) {
			return router.Errorf("NOREPLICAS", "Not enough good replicas to write.")
		}
	case l.conn != nil && c.Conn() == l.conn.Conn(): // called by a command of the primary's
	case c.Parent() != nil && p.host.Groups().Pool().Mode() == cache.Active: // its unit began on a primary
	case c.Is(router.Write) && p.broadcast != nil && c.Parent() == nil && len(c.Keys()) > 0: // the cluster redirects it
	case c.Is(router.Write):
		return router.ErrReadOnly
	case !p.config.serveStale && l.state != connected && c.Is(router.ReadOnly|router.NotWhileStale) && !c.Is(router.WhileStale):
		return router.Errorf("MASTERDOWN", "Link with MASTER is down and replica-serve-stale-data is set to 'no'.")
	}
	return nil
}

type address struct {
	host string
	port int64
}

func (a address) String() string { return net.JoinHostPort(a.host, fmt.Sprint(a.port)) }

func splitAddress(hostPort string) (address, error) {
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return address{}, err
	}
	return newAddress(host, port)
}

func newAddress(host, port string) (address, error) {
	n, err := router.ParseInt([]byte(port))
	if err != nil || n < 1 || n > maxPort {
		return address{}, fmt.Errorf("%.32q is not a port", port)
	}
	return address{host, n}, checkHost(host)
}

const maxPort = 65535

// checkHost keeps a name from forging fields of INFO, or lines of a configuration.
func checkHost(host string) error {
	valid := host != "" && len(host) < 256
	for _, b := range []byte(host) {
		valid = valid && b > ' ' && b <= '~' && b != ',' && b != '='
	}
	if !valid {
		return fmt.Errorf("%.64q is not a host's name or address", host)
	}
	return nil
}
