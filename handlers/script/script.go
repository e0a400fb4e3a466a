package script

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// Options are the first values of the plugin's settings, which CONFIG SET can
// change. A zero field takes its default.
type Options struct {
	// BusyAfter is busy-reply-threshold: how long a script runs before other
	// clients are answered with BUSY. The default is 5 seconds; negative is never.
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
	// libraries have as much again.
	CacheSize int64
}

// Plugin returns the scripting commands, for one router.
func Plugin(options Options) router.Plugin {
	return &plugin{
		busyAfter:   max(cmp.Or(options.BusyAfter, 5*time.Second), 0),
		timeLimit:   max(cmp.Or(options.TimeLimit, 30*time.Second), 0),
		memoryLimit: cmp.Or(options.MemoryLimit, 256<<20),
		scripts:     store{limit: cmp.Or(options.CacheSize, 32<<20)},
	}
}

type plugin struct {
	host *router.Host

	busyAfter, timeLimit time.Duration // 0 is never
	memoryLimit          int64

	scripts   store
	machine   *lua.Machine // for EVAL, and made for the first
	functions functions
	run       run
	pollFunc  func(time.Duration) error // p.poll, which would be allocated for each run
	scratch   struct {                  // for the words of a small command
		data  [1024]byte
		words [16][]byte
	}
}

func (p *plugin) Install(r *router.Router) {
	r.Guard(p.guard)
	p.addSettings(r)
	r.AddInfo("memory", func(_ *router.Context, info *router.Info) {
		info.Set("number_of_cached_scripts", len(p.scripts.bySum))
		info.Set("used_memory_scripts", p.scripts.size)
		p.syncLibraries()
		info.Set("number_of_functions", len(p.functions.byName))
		info.Set("number_of_libraries", len(p.functions.libraries))
		info.Set("used_memory_functions", sizeOf(p.functions.libraries))
	})

	r = r.Sub("", router.Flags(router.NoScript), router.Categories("scripting"))
	evals := r.Sub("", router.Flags(router.Runner))
	readers := evals.Sub("", router.Flags(router.ReadOnly), router.DeniedBy("@read"))
	keys := router.Keys("numkeys", args.NumKeys)
	bySource, bySum := router.FlagsFrom(sourceFlags), router.FlagsFrom(p.storedFlags)
	evals.Handle("eval :group :script :numkeys [*args]", p.eval(p.scripts.load), keys, bySource,
		router.Summary("Run a Lua script, given numkeys, the keys and further arguments."))
	evals.Handle("evalsha :group :script :numkeys [*args]", p.eval(p.scripts.find), keys, bySum,
		router.Summary("Run a cached Lua script by its SHA-1."))
	readers.Handle("eval_ro :group :script :numkeys [*args]", p.eval(p.scripts.load), keys, bySource,
		router.Summary("Run a Lua script that may not write."))
	readers.Handle("evalsha_ro :group :script :numkeys [*args]", p.eval(p.scripts.find), keys, bySum,
		router.Summary("Run a cached Lua script that may not write."))

	r.Handle("script load :script", p.load, router.Summary("Compile and cache a Lua script, and return its SHA-1."))
	r.Handle("script exists *sha1", p.exists, router.Summary("Tell which scripts are cached."))
	r.Handle("script flush [async|sync]", p.flush, router.Summary("Forget all cached scripts."),
		router.Mismatch(func([]byte) error { return errors.New("SCRIPT FLUSH only support SYNC|ASYNC option") }))
	r.Handle("script kill", p.kill(false), router.Flags(router.WhileBusy),
		router.Summary("End the running script, unless it has written."))

	byName := router.FlagsFrom(p.functionFlags)
	evals.Handle("fcall :group :function :numkeys [*args]", p.callFunction, keys, byName, router.Fallback(),
		router.Summary("Call a Lua function, given numkeys, the keys and further arguments."))
	readers.Handle("fcall_ro :group :function :numkeys [*args]", p.callFunction, keys, byName, router.Fallback(),
		router.Summary("Call a Lua function that may not write."))
	p.installFunction(r.Sub("function", router.Fallback()))
}

// Start checks the options.
func (p *plugin) Start(h *router.Host) error {
	p.host, p.pollFunc, p.functions.stale = h, p.poll, true
	h.Groups().ObserveLibraries(func(string, string) { p.functions.stale = true })
	if !validSize(p.memoryLimit) || !validSize(p.scripts.limit) {
		return fmt.Errorf("script: MemoryLimit and CacheSize: %w", errSize)
	}
	return nil
}

func (p *plugin) load(c *router.Context) error {
	s, err := p.scripts.pin(c.Bytes("script"))
	if err != nil {
		return err
	}
	return c.ReplyString(s.sum)
}

func (p *plugin) exists(c *router.Context) error {
	sums := c.List("sha1")
	c.Reply().Array(len(sums))
	for _, sum := range sums {
		// This counts as a use, since the client is about to rely on the answer.
		if _, err := p.scripts.find(sum); err == nil {
			c.Reply().Int(1)
		} else {
			c.Reply().Int(0)
		}
	}
	return nil
}

func (p *plugin) flush(c *router.Context) error {
	p.scripts = store{limit: p.scripts.limit}
	return c.ReplyOK()
}

// kill returns the handler of FUNCTION KILL or of SCRIPT KILL.
func (p *plugin) kill(function bool) router.Handler {
	return func(c *router.Context) error {
		switch {
		case p.run.c == nil:
			return router.Errorf("NOTBUSY", "No scripts in execution right now.")
		case p.run.writes > 0:
			return router.Errorf("UNKILLABLE", "Sorry the script already executed write commands against the dataset. "+
				"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
		case p.run.function != function:
			return p.run.busyError()
		}
		p.run.killed = true
		return c.ReplyOK()
	}
}

func (p *plugin) addSettings(r *router.Router) {
	r.AddSetting(milliseconds("busy-reply-threshold", &p.busyAfter))
	r.AddSetting(milliseconds("lua-time-limit", &p.busyAfter))
	r.AddSetting(milliseconds("script-time-limit", &p.timeLimit))
	r.AddSetting(p.size("script-memory-limit", &p.memoryLimit))
	r.AddSetting(p.size("script-cache-size", &p.scripts.limit))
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

func (p *plugin) size(name string, bytes *int64) router.Setting {
	return router.Setting{
		Name: name,
		Get:  func(*router.Host) string { return strconv.FormatInt(*bytes, 10) },
		Set: func(_ *router.Host, value string) error {
			n, err := router.ParseSize([]byte(value))
			if err != nil {
				return err
			} else if !validSize(n) {
				return errSize
			}
			*bytes = n
			p.scripts.shrink(1)
			return nil
		},
	}
}
