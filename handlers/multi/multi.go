// Package multi serves transactions: MULTI, EXEC, DISCARD, WATCH and UNWATCH.
//
// Every route takes part with no work of its own, and on the group dialect one
// transaction may span groups. Nothing can wait inside one: a blocking command
// times out at once, deferred work fails with [router.ErrCannotWait], and a key
// that would have to be loaded is a miss.
package multi

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the transaction commands.
func Plugin() router.Plugin { return &plugin{watched: map[*cache.Cache]map[string]watchers{}} }

type plugin struct {
	host          *router.Host
	watched       map[*cache.Cache]map[string]watchers
	stopObserving func()
}

// A session is what the plugin keeps for one connection.
type session struct {
	open, aborted bool
	queue         []*router.Command
	flags         router.Flag // of the queue, for EXEC to be judged by
	group         string      // the latest that it uses or watches
	*watcher

	queueBytes int
}

// Queued commands and watched keys count toward the limits on clients' memory, and have one
// of their own for each client.
const (
	maxClientBytes = 128 << 20
	overhead       = 160 // for each command
	watchOverhead  = 352
	wordOverhead   = 25
	// longQueue is the size from which a queue still counts while it runs.
	longQueue = 256 << 10
)

func (p *plugin) Start(h *router.Host) error {
	p.host = h
	return nil
}

func (p *plugin) Install(r *router.Router) {
	r.OnReset(p.forget)
	r.Sub("", router.Yields()).OnDisconnect(p.forget)
	r = r.Sub("", router.Categories("transaction"), router.Yields(), router.Flags(router.NoScript|router.WhileLoading))
	r.Handle("exec", p.exec, router.Flags(router.Immediate|router.RunsTransaction), router.FlagsFrom(queuedFlags),
		router.Summary("Run the queued commands, with no other client's between them."))

	r = r.Sub("", router.Flags(router.Fast|router.WhileBusy))
	r.Handle("multi", p.multi, router.Flags(router.Immediate), router.Summary("Begin to queue commands."))
	r.Handle("discard", p.discard, router.Flags(router.Immediate), router.Summary("Drop the queued commands."))
	r.Handle("watch :group *keys<key>", p.watch, router.Flags(router.Immediate|router.WhileStale), router.DeniedBy("@read"),
		router.Summary("Have EXEC do nothing if one of the keys changes first."))
	r.Handle("unwatch", p.unwatch, router.Summary("Forget the watched keys."))
}

func (p *plugin) multi(c *router.Context) error {
	s := router.State[session](c.Conn())
	if s.open || c.Parent() != nil {
		return errors.New("MULTI calls can not be nested")
	}
	if c.Conn().InProcess() {
		return errors.New("MULTI needs a connection that lasts, and each call of Do is one of its own; use Server.Update")
	}
	s.open = true
	c.Conn().SetLabel("multi", "0")
	c.Conn().Divert(p.enqueue)
	return c.ReplyOK()
}

func (p *plugin) enqueue(c *router.Context, refusal error) error {
	s := router.State[session](c.Conn())
	size, reserved := queuedSize(c.Words()), false
	switch {
	case refusal != nil && c.Route().Is(router.RunsTransaction):
		p.forget(c.Conn())
		return discarded(refusal)
	case refusal != nil:
	case c.Route().Is(router.NoMulti):
		refusal = errors.New("Command not allowed inside a transaction")
	case !s.aborted && !s.isDirty():
		refusal = s.reserve(c.Conn(), size)
		reserved = refusal == nil
	}
	if refusal != nil {
		s.aborted = true
		return refusal
	}
	if reserved { // a transaction that can no longer run queues nothing
		s.queue = router.Append(p.host, s.queue, c.Command())
		s.noteFlags(c)
		s.queueBytes += size
		c.Conn().SetLabel("multi", strconv.Itoa(len(s.queue)))
		c.Conn().SetLabel("multi-mem", strconv.Itoa(s.queueBytes))
	}
	c.Reply().Status("QUEUED")
	return nil
}

func queuedSize(words [][]byte) int {
	size := overhead
	for _, word := range words {
		size += len(word) + wordOverhead
	}
	return size
}

func (s *session) noteFlags(c *router.Context) {
	if c.Is(router.Write) {
		s.flags |= router.Write
	}
	if c.Is(router.MayReplicate) {
		s.flags |= router.MayReplicate
	}
	if c.Is(router.ReadOnly) && !c.Is(router.WhileStale) {
		s.flags |= router.ReadOnly
	}
	route := c.Route()
	switch {
	case c.Is(router.CrossesGroups|router.Runner|router.SelectsGroup) || !route.Is(router.Yielding):
		s.flags |= router.CrossesGroups
	case route.Is(router.ReadOnly | router.Write):
		s.noteGroup(groupNamed(c))
	}
}

// groupNamed returns the word by which a command names its group, or the selected group's name.
func groupNamed(c *router.Context) string {
	for i, arg := range c.Route().Args(c.Dialect()) {
		if arg.Type == "group" && i < len(c.Words()) {
			return string(c.Words()[i][:min(len(c.Words()[i]), 256)])
		}
	}
	return c.Conn().Selected().Name()
}

// noteGroup flags a transaction that uses or watches more than one group.
func (s *session) noteGroup(name string) {
	if s.group != "" && s.group != name {
		s.flags |= router.CrossesGroups
	}
	s.group = name
}

// queuedFlags has EXEC refused or paused as a whole if one of its commands would be.
func queuedFlags(c *router.Context) router.Flag { return router.State[session](c.Conn()).flags }

func (s *session) reserve(conn *router.Conn, size int) error {
	if s.queueBytes+s.watchBytes()+size > maxClientBytes {
		return fmt.Errorf("a transaction and its watches cannot take more than %d MiB", maxClientBytes>>20)
	}
	return conn.Reserve(size)
}

func (p *plugin) exec(c *router.Context) error {
	s := router.State[session](c.Conn())
	if !s.open {
		return errors.New("EXEC without MULTI")
	}
	queue, aborted, changed := s.queue, s.aborted, s.changed()
	held := s.queueBytes // which is given back as the commands are run
	p.forget(c.Conn())
	if held < longQueue {
		held = 0
	} else {
		c.Conn().Charge(held)
		defer func() { c.Conn().Charge(-held) }()
	}
	if aborted {
		return router.Errorf("EXECABORT", "Transaction discarded because of previous errors.")
	}
	if err := c.CheckRoom(queue); err != nil {
		return discarded(router.Errorf(router.ErrorCode(err), "%v", err))
	}
	if changed {
		c.Reply().NullArray()
		return nil
	}
	c.Reply().Array(len(queue))
	for i, cmd := range queue {
		c.Run(cmd)
		if held > 0 {
			size := queuedSize(cmd.Words())
			c.Conn().Charge(-size)
			queue[i], held = nil, held-size
		}
		if c.Parent() == nil { // so no caller holds a cache's slice
			c.Host().Groups().Pool().Recycle()
		}
	}
	return nil
}

func discarded(refusal error) error {
	switch router.ErrorCode(refusal) {
	case "MOVED", "CROSSSLOT", "CLUSTERDOWN": // which a cluster's client acts on
		return refusal
	}
	return router.Errorf("EXECABORT", "Transaction discarded because of: %s", strings.TrimPrefix(refusal.Error(), "ERR "))
}

func (p *plugin) discard(c *router.Context) error {
	if !router.State[session](c.Conn()).open {
		return errors.New("DISCARD without MULTI")
	}
	p.forget(c.Conn())
	return c.ReplyOK()
}

// forget ends the connection's transaction and its watches.
func (p *plugin) forget(conn *router.Conn) {
	s := router.State[session](conn)
	p.dropWatches(conn)
	conn.Charge(-s.queueBytes)
	*s = session{}
	conn.Divert(nil)
	conn.SetLabel("multi", "")
	conn.SetLabel("multi-mem", "")
}
