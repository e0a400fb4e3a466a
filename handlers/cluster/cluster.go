// Package cluster makes a server a node of a cluster whose clients speak Redis Cluster's protocol.
//
//	r.Install(handlers.Standard()...)
//	r.Install(replication.Plugin(replication.Options{}))
//	r.Install(cluster.Plugin(cluster.Options{Etcd: cluster.Etcd{Endpoints: []string{"127.0.0.1:2379"}}}))
//
// Nodes neither gossip nor vote. Etcd holds the members, the shards with their slots, and the groups,
// users and functions that all nodes share. A node joins as a spare, and an [Admin] makes shards of
// spares. The keys that a route declares give its slot, so any plugin's commands and types shard and
// move with no code of their own. A write to any other key, or from outside a command, fails unless
// this node has its slot.
//
// Package cli/clustercmd gives a program the flags and commands for all this.
package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/handlers/internal/shard"
	"github.com/respmux/respmux/router"
)

// Options configure a node. Without etcd's endpoints it is a cluster of its own, with every slot.
//
// Nodes connect to each other as a replica does to its primary, with the user, the password and the
// TLS of package replication. That user must be allowed every command, key, channel and group.
type Options struct {
	Etcd Etcd
	// Dir is where the node keeps its name. Without one it is a new node at each start.
	Dir string
	// AnnounceHost and AnnouncePort are where clients and other nodes reach the Redis dialect, if
	// that is not where it listens.
	AnnounceHost string
	AnnouncePort int
	// Timeout is how long a primary may be silent before it is replaced, in whole seconds. The
	// default is 3, and the least is 2. Give all nodes the same.
	Timeout time.Duration
}

// Plugin returns CLUSTER, READONLY, READWRITE and ASKING, and redirects the commands whose keys are
// another node's. With etcd it needs the replication plugin.
func Plugin(options Options) router.Plugin {
	options.Timeout = cmp.Or(options.Timeout, 3*time.Second)
	p := &plugin{options: options, process: newID()[:16], started: time.Now(), view: &view{layout: new(layout)}}
	p.endRound, p.relays, p.imports = p.checkLease, map[string]*relay{}, map[*router.Conn]*importing{}
	p.changed, p.sharedChanged = make(chan struct{}, 1), make(chan struct{}, 1)
	return p
}

// plugin belongs to the consumer, except for what the goroutines of an agent say that they use.
type plugin struct {
	options     Options
	process     string // begins each of its runs
	started     time.Time
	host        *router.Host
	replication shard.Replication // nil without etcd
	identity    identity
	self        member

	view *view
	role
	routing
	fence
	promise
	sharing
	sweeping

	exporting *exporting
	imports   map[*router.Conn]*importing
	relays    map[string]*relay // by node
	problem   string

	// These are for any goroutine.
	latest                 atomic.Pointer[view] // the same as view
	changed, sharedChanged chan struct{}
	leave                  func() // stops the agent, and waits
}

var (
	_ router.Starter = (*plugin)(nil)
	_ router.Stopper = (*plugin)(nil)
)

func (p *plugin) isAlone() bool { return len(p.options.Etcd.Endpoints) == 0 }

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	r.Guard(p.guard)
	r.OnReset(func(conn *router.Conn) { *router.State[session](conn) = session{} })
	r.AddInfo("server", func(_ *router.Context, in *router.Info) { in.Set("redis_mode", "cluster") })
	r.AddInfo("cluster", p.report)
	p.installCommands(r.Sub("", router.Flags(router.WhileStale)))
	if !p.isAlone() {
		p.installPeerCommands(r.Sub(peerCommand, router.Flags(router.Admin|router.NoMulti|router.Secret)))
		r.OnDisconnect(p.abandonImport)
		r.Observe(p.noteUsers)
	}
}

func (p *plugin) Start(h *router.Host) (err error) {
	p.host, p.kinds = h, kindsOf(h.Routes())
	if t := p.options.Timeout; t < 2*time.Second || t%time.Second != 0 {
		return fmt.Errorf("the timeout is %v, and must be whole seconds, at least 2", t)
	}
	if p.identity, err = loadIdentity(p.options.Dir); err != nil {
		return err
	}
	p.self = member{ID: p.identity.Node, Features: featuresOf(h)}
	if p.self.Addresses, err = p.announced(); err != nil {
		return err
	}
	if p.isAlone() {
		p.self.Run = p.process
		alone := &shardLayout{ID: p.self.ID, Slots: slotRange(0, slotCount-1), Primary: p.self.ID, Run: p.process}
		p.adopt(&view{layout: &layout{Shards: []*shardLayout{alone}}, members: map[string]*member{p.self.ID: &p.self}})
		return nil
	}
	var ok bool
	p.replication, ok = router.FindPlugin[shard.Replication](h)
	switch {
	case !ok:
		return errors.New("a cluster needs the replication plugin, which is not installed")
	case h.IsReplica():
		return errors.New("the cluster chooses each node's primary, so replicaof cannot be set")
	}
	p.replication.JoinCluster(p.broadcast)
	p.latest.Store(p.view)
	p.observeDefinitions()
	h.OnCommit(p.armFence)
	h.Groups().Pool().ConfineWrites(p.confine)

	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	p.leave = func() {
		cancel()
		<-done
	}
	go func() {
		defer close(done)
		p.runAgent(ctx)
	}()
	return nil
}

// Stop gives up the node's lease, so that a replica takes over at once.
func (p *plugin) Stop(*router.Host) error {
	if p.leave != nil {
		p.leave()
	}
	return nil
}

func (p *plugin) announced() (a addresses, err error) {
	bound, ok := p.host.Addr(router.RedisDialect).(*net.TCPAddr)
	if !ok {
		return a, errors.New("a node must listen on TCP in the Redis dialect, before any Unix socket")
	}
	host := p.options.AnnounceHost
	switch {
	case host != "":
	case !bound.IP.IsUnspecified():
		host = bound.IP.String()
	case !p.isAlone(): // for a lone node, no host means the one that the client has used
		return a, fmt.Errorf("others cannot connect to %v; say where this node is with --cluster-announce-ip (in Go, AnnounceHost)", bound)
	}
	a.Redis = net.JoinHostPort(host, strconv.Itoa(cmp.Or(p.options.AnnouncePort, bound.Port)))
	if group, ok := p.host.Addr(router.GroupDialect).(*net.TCPAddr); ok {
		a.Group = net.JoinHostPort(host, strconv.Itoa(group.Port))
	}
	return a, nil
}

// featuresOf names what a node needs to serve this one's data: plugins, the program's own routes, and types.
func featuresOf(h *router.Host) (features []string) {
	for _, route := range h.Routes() {
		switch {
		case route.Is(router.Admin):
		case route.Plugin() == "":
			features = append(features, "the command "+route.Name())
		default:
			features = append(features, "the plugin "+route.Plugin())
		}
	}
	for _, name := range h.Groups().Pool().ValueTypes() {
		features = append(features, "the type "+string(name))
	}
	slices.Sort(features)
	return slices.Compact(features)
}

// call runs fn on the consumer, and waits for that unless ctx ends.
func (p *plugin) call(ctx context.Context, fn func()) error {
	return p.callBy(ctx, func(run func()) { run() }, fn)
}

// callYielding is call for long work, which also waits out a load or a pause.
func (p *plugin) callYielding(ctx context.Context, flags router.Flag, fn func()) error {
	return p.callBy(ctx, func(run func()) { p.host.WhenReady(func() { p.host.StartYielding(flags, run) }) }, fn)
}

func (p *plugin) callBy(ctx context.Context, begin func(run func()), fn func()) error {
	done := make(chan error, 1)
	p.host.Post(func() {
		begin(func() {
			err := errors.New("a plugin failed; the log has the cause")
			defer func() { done <- err }()
			if ctx.Err() == nil {
				fn()
			}
			err = ctx.Err()
		})
	})
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// ask is call for a function with a result.
func ask[T any](ctx context.Context, p *plugin, fn func() T) (result T, err error) {
	var answer T
	if err := p.call(ctx, func() { answer = fn() }); err != nil {
		return result, err
	}
	return answer, nil
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
