package script

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// Options are the first values of the plugin's settings, which CONFIG SET can
// change. A zero field takes its default.
type Options struct {
	// BusyAfter is busy-reply-threshold: how long a script runs before its group's
	// other clients are answered with BUSY. The default is 5 seconds; negative is never.
	BusyAfter time.Duration
	// TimeLimit is script-time-limit: how long a script runs before it is ended,
	// even if it has written. The default is 30 seconds; negative is no limit.
	TimeLimit time.Duration
	// MemoryLimit is script-memory-limit: the bytes that a running script may
	// hold. The default is 256 MiB.
	MemoryLimit int64
	// CacheSize is script-cache-size: the bytes kept for compiled scripts. The
	// default is 32 MiB. SCRIPT LOAD is refused once its scripts fill that. Its first
	// script, and the latest of EVAL's, are kept whatever their size. Function
	// libraries have as much again, and each isolated group has both for itself.
	CacheSize int64
	// ReplicaDelay is script-replica-delay: how long the scripts on a replica may keep the
	// primary's changes waiting before they are ended. The default is 1 second; negative is
	// no limit.
	ReplicaDelay time.Duration
}

// Plugin returns the scripting commands, for one router.
func Plugin(options Options) router.Plugin {
	return &plugin{
		busyAfter:   max(cmp.Or(options.BusyAfter, 5*time.Second), 0),
		timeLimit:   max(cmp.Or(options.TimeLimit, 30*time.Second), 0),
		memoryLimit: cmp.Or(options.MemoryLimit, 256<<20),
		cacheSize:   cmp.Or(options.CacheSize, 32<<20),
		replica:     replicaDelay{limit: max(cmp.Or(options.ReplicaDelay, time.Second), 0)},
		keysName:    lua.String("KEYS"),
		argvName:    lua.String("ARGV"),
		namespaces:  map[*groups.Group]*namespace{},
	}
}

type plugin struct {
	host *router.Host

	busyAfter, timeLimit   time.Duration // 0 is never
	memoryLimit, cacheSize int64
	replica                replicaDelay

	namespaces map[*groups.Group]*namespace
	latest     *namespace // to save a look-up

	droppable int64 // bytes, of all namespaces; see kept.go
	garbage   garbage

	run  *run   // of the open unit, or nil
	runs []*run // that one and those that are parked, the oldest first
	idle []*run

	keysName, argvName lua.Value // so that no run has to hash them
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	r.Guard(p.guard)
	p.addSettings(r)
	r.AddInfo("memory", p.report)
	r.Handle("group kill :name", p.killInGroup, router.Fallback(), router.Flags(router.Admin|router.WhileBusy), router.DeniedBy("script|kill"),
		router.Summary("End the script or function that is running in a group. Its writes so far remain."))

	r = r.Sub("", router.Flags(router.NoScript), router.Categories("scripting"))
	evals := r.Sub("", router.Flags(router.Runner))
	readers := evals.Sub("", router.Flags(router.ReadOnly), router.DeniedBy("@read"))
	keys := router.Keys("numkeys", args.NumKeys)
	bySource, bySum := router.FlagsFrom(sourceFlags), router.FlagsFrom(p.storedFlags)
	evals.Handle("eval :group :script :numkeys [*args]", p.eval(p.scriptBySource), keys, bySource,
		router.Summary("Run a Lua script, given numkeys, the keys and further arguments."))
	evals.Handle("evalsha :group :script :numkeys [*args]", p.eval(scriptBySum), keys, bySum,
		router.Summary("Run a cached Lua script by its SHA-1."))
	readers.Handle("eval_ro :group :script :numkeys [*args]", p.eval(p.scriptBySource), keys, bySource,
		router.Summary("Run a Lua script that may not write."))
	readers.Handle("evalsha_ro :group :script :numkeys [*args]", p.eval(scriptBySum), keys, bySum,
		router.Summary("Run a cached Lua script that may not write."))

	r.Handle("script load :script", p.inNamespace(p.load), router.Summary("Compile and cache a Lua script, and return its SHA-1."))
	r.Handle("script exists *sha1", p.inNamespace(exists), router.Summary("Tell which scripts are cached."))
	r.Handle("script flush [async|sync]", p.inNamespace(flush), router.Summary("Forget all cached scripts."),
		router.Mismatch(func([]byte) error { return errors.New("SCRIPT FLUSH only support SYNC|ASYNC option") }))
	r.Handle("script kill", p.kill(false), router.Flags(router.WhileBusy),
		router.Summary("End the running script, unless it has written. An administrator can end a tenant's even then."))

	byName := router.FlagsFrom(p.functionFlags)
	evals.Handle("fcall :group :function :numkeys [*args]", p.inNamespace(p.callFunction), keys, byName, router.Fallback(),
		router.Summary("Call a Lua function, given numkeys, the keys and further arguments."))
	readers.Handle("fcall_ro :group :function :numkeys [*args]", p.inNamespace(p.callFunction), keys, byName, router.Fallback(),
		router.Summary("Call a Lua function that may not write."))
	p.installFunction(r.Sub("function", router.Fallback()))
}

// Start checks the options.
func (p *plugin) Start(h *router.Host) error {
	p.host = h
	h.Groups().Observe(p.groupChanged)
	h.Groups().ObserveLibraries(p.libraryChanged)
	h.OnPark(p.setAside)
	if !validSize(p.memoryLimit) || !validSize(p.cacheSize) {
		return fmt.Errorf("script: MemoryLimit and CacheSize: %w", errSize)
	}
	return nil
}

func (p *plugin) load(c *router.Context, n *namespace) error {
	const slowToCompile = 1 << 10
	if len(c.Bytes("script")) > slowToCompile && c.Parent() == nil {
		c.Hold(c.Conn().Selected()) // so that a group compiles one at a time, since that takes much memory
	}
	s, err := p.pin(c, n)
	if err != nil {
		return err
	}
	return c.ReplyString(s.sum)
}

func exists(c *router.Context, n *namespace) error {
	sums := c.List("sha1")
	c.Reply().Array(len(sums))
	for _, sum := range sums {
		c.Yield()
		// This counts as a use, since the client is about to rely on the answer.
		if _, err := n.scripts.find(sum); err == nil {
			c.Reply().Int(1)
		} else {
			c.Reply().Int(0)
		}
	}
	return nil
}

func flush(c *router.Context, n *namespace) error {
	n.scripts = store{}
	return c.ReplyOK()
}

func (p *plugin) addSettings(r *router.Router) {
	r.AddSetting(milliseconds("busy-reply-threshold", &p.busyAfter))
	r.AddSetting(milliseconds("lua-time-limit", &p.busyAfter))
	r.AddSetting(milliseconds("script-time-limit", &p.timeLimit))
	r.AddSetting(milliseconds("script-replica-delay", &p.replica.limit))
	r.AddSetting(p.size("script-memory-limit", &p.memoryLimit))
	r.AddSetting(p.size("script-cache-size", &p.cacheSize))
}

func milliseconds(name string, d *time.Duration) router.Setting {
	return router.Setting{
		Name: name,
		Get:  func(*router.Host) string { return strconv.FormatInt(d.Milliseconds(), 10) },
		Set: func(_ *router.Host, value string) error {
			n, err := router.ParseInt([]byte(value))
			if err != nil {
				return errors.New("argument couldn't be parsed into an integer")
			} else if n < 0 {
				return errors.New("argument must be between 0 and 9223372036854775807 inclusive")
			}
			*d = min(time.Duration(n), math.MaxInt64/time.Millisecond) * time.Millisecond
			return nil
		},
	}
}

var errSize = errors.New("must be between 64kb and 1024gb")

func validSize(n int64) bool { return n >= 64<<10 && n <= 1<<40 }

func parseLimit(value string) (int64, error) {
	n, err := router.ParseSize([]byte(value))
	if err == nil && !validSize(n) {
		return 0, errSize
	}
	return n, err
}

func (p *plugin) size(name string, bytes *int64) router.Setting {
	return router.Setting{
		Name: name,
		Get:  func(*router.Host) string { return strconv.FormatInt(*bytes, 10) },
		Check: func(_ *router.Host, value string) error { // since a lower limit drops scripts
			_, err := parseLimit(value)
			return err
		},
		Set: func(_ *router.Host, value string) error {
			n, err := parseLimit(value)
			if err != nil {
				return err
			}
			*bytes = n
			for _, n := range p.namespaces {
				n.scripts.shrink(p.cacheSize, 1)
				p.account(n)
			}
			return nil
		},
	}
}
