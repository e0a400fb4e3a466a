package script

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

// A run is the state of a script that is running, or is parked.
type run struct {
	runState

	// These are kept for the next run.
	evalMachine *lua.Machine              // made for the first EVAL
	poll        func(time.Duration) error // which would otherwise be allocated each time
	scratch     struct {                  // for the words of a small command
		data  [4096]byte
		words [64][]byte
	}
}

type runState struct {
	c           *router.Context
	group       *groups.Group // that it began in
	machine     *lua.Machine
	name        string // the script's SHA-1, or the function's name
	function    bool
	elapsed     time.Duration
	parked      time.Duration // of that
	protocol    int           // of the replies that the script sees
	readOnly    bool
	memoryLimit int64
	charged     int // to its client
	writes      int
	killed      bool
	busy        error // what other clients are told, once they are
}

// beginRun makes a run the open unit's, until endRun.
func (p *plugin) beginRun(c *router.Context, name string) *run {
	g := c.Group() // a script fails in a group that is out of reach, whatever it calls
	var r *run
	if last := len(p.idle) - 1; last >= 0 {
		r, p.idle = p.idle[last], p.idle[:last]
	} else {
		r = new(run)
		r.poll = func(elapsed time.Duration) error { return p.poll(r, elapsed) }
	}
	r.c, r.group, r.name = c, g, name
	p.run, p.runs = r, append(p.runs, r)
	return r
}

func (p *plugin) endRun(r *run) {
	const maxIdle = 4
	if r.charged != 0 {
		r.c.Conn().Charge(-r.charged)
	}
	r.runState = runState{}
	p.run, p.runs = nil, slices.DeleteFunc(p.runs, func(other *run) bool { return other == r })
	if len(p.idle) < maxIdle {
		p.idle = append(p.idle, r)
	}
}

func (p *plugin) setAside() (restore func()) {
	r, since := p.run, time.Now()
	if r == nil {
		return nil
	}
	p.run = nil
	return func() { p.run, r.parked = r, r.parked+time.Since(since) }
}

// splitKeys returns the keys and the further arguments that follow numkeys. NotNumber,
// if it is set, replaces the error for a numkeys that is no integer.
func splitKeys(c *router.Context, notNumber error) (keys, args [][]byte, err error) {
	words := c.From("numkeys")
	n, err := router.ParseInt(words[0])
	words = words[1:]
	switch {
	case err != nil:
		return nil, nil, cmp.Or(notNumber, err)
	case n > int64(len(words)):
		return nil, nil, errors.New("Number of keys can't be greater than number of args")
	case n < 0:
		return nil, nil, errors.New("Number of keys can't be negative")
	}
	return words[:n], words[n:], nil
}

// eval returns the handler of a command whose script lookUp finds.
func (p *plugin) eval(lookUp func(*store, []byte) (*script, error)) router.Handler {
	return p.inNamespace(func(c *router.Context, n *namespace) error {
		keys, args, err := splitKeys(c, nil)
		if err != nil {
			return err
		}
		s, err := lookUp(&n.scripts, c.Bytes("script"))
		if err != nil {
			return err
		}
		r := p.beginRun(c, s.sum)
		defer p.endRun(r)
		if r.evalMachine == nil {
			r.evalMachine = p.newMachine()
		}
		m := r.evalMachine
		r.machine = m
		defer m.SetGlobal("KEYS", lua.Value{})
		defer m.SetGlobal("ARGV", lua.Value{})
		return p.execute(r, s.flags, func() lua.Value {
			m.SetGlobal("KEYS", stringList(m, keys))
			m.SetGlobal("ARGV", stringList(m, args))
			return m.Call(m.Load(s.Program, m.Globals()))
		})
	})
}

// execute runs body within the limits, and replies with its result.
func (p *plugin) execute(r *run, flags scriptFlags, body func() lua.Value) error {
	c := r.c
	if c.Route().Is(router.ReadOnly) && flags.has(declared) && !flags.has(noWrites) {
		return errors.New("Can not execute a script with write flag using *_ro command.")
	}
	r.protocol, r.readOnly = 2, c.Route().Is(router.ReadOnly) || flags.has(noWrites)
	r.memoryLimit = p.memoryLimit
	for _, word := range c.From("numkeys") {
		r.memoryLimit += int64(len(word)) + wordOverhead // which the limit on a request bounds
	}

	var refusal error
	err := r.machine.Run(lua.Limits{Memory: r.memoryLimit, Poll: r.poll}, func() {
		result := body()
		text, ok := errorText(result)
		if ok && strings.Contains(text, " ") {
			refusal = router.Reply{Kind: router.KindError, Text: text}.Err()
		} else {
			p.write(c.Reply(), result, 0)
		}
	})
	if err != nil {
		return p.explain(err)
	}
	return refusal
}

// wordOverhead is what the machine counts for a word of KEYS or ARGV, beside its bytes.
const wordOverhead = 24

// describe returns the text of the error that a run ended with, with its code.
func (p *plugin) describe(err error) string {
	if e, ok := errors.AsType[*lua.Error](err); ok {
		if text, ok := errorText(e.Value); ok {
			return text
		}
	}
	if errors.Is(err, lua.ErrMemory) {
		return fmt.Sprintf("ERR Script exceeded script-memory-limit (%d bytes)", p.memoryLimit)
	}
	return "ERR " + err.Error()
}

// explain returns the reply to a script that failed.
func (p *plugin) explain(err error) error {
	name, text := p.run.name, p.describe(err)
	if e, ok := errors.AsType[*lua.Error](err); ok {
		return router.Reply{Kind: router.KindError, Text: fmt.Sprintf("%s script: %s, on %s:%d.", text, name, e.Source, e.Line)}.Err()
	}
	if p.run.writes > 0 {
		p.run.c.Host().Logger().Warn("script ended after writing", zap.String("sha1", name), zap.String("error", text))
		text += "; its writes so far remain"
	}
	return router.Reply{Kind: router.KindError, Text: text + " script: " + name}.Err()
}

// poll is called now and then while a script runs. An error ends it.
func (p *plugin) poll(r *run, elapsed time.Duration) error {
	if p.timeLimit > 0 && elapsed-r.parked >= p.timeLimit {
		return fmt.Errorf("Script exceeded script-time-limit (%d ms)", p.timeLimit.Milliseconds())
	}
	r.elapsed = elapsed
	if memory := int(min(r.machine.Memory(), r.memoryLimit)); !r.function && memory != r.charged {
		r.c.Conn().Charge(memory - r.charged)
		r.charged = memory
	}
	if p.busyAfter == 0 || elapsed < p.busyAfter {
		r.c.Yield()
	} else {
		if r.busy == nil {
			r.busy = r.busyError()
			p.host.Logger().Warn("slow script", zap.String("sha1", r.name), zap.String("group", r.group.Name()), zap.Duration("elapsed", elapsed))
		}
		r.c.ServeOthers(r.busy)
	}
	if r.killed {
		return errors.New("Script killed by user with SCRIPT KILL...")
	}
	return nil
}

func (r *run) busyError() error {
	command := "SCRIPT"
	if r.function {
		command = "FUNCTION"
	}
	return router.Errorf("BUSY", "Redis is busy running a script. You can only call %s KILL or SHUTDOWN NOSAVE.", command)
}

// guard applies the rules for scripts to the commands that one calls, and so
// also to those that these call in turn.
func (p *plugin) guard(c *router.Context) error {
	if p.run == nil || c.Parent() == nil {
		return nil
	}
	if c.Route().Is(router.NoScript) {
		return errors.New("This Redis command is not allowed from script")
	}
	if p.run.readOnly && c.Route().Is(router.Write|router.MayReplicate) {
		return errors.New("Write commands are not allowed from read-only scripts.")
	}
	if c.Route().Is(router.Write) {
		p.run.writes++
	}
	return nil
}

// call runs a command for the script.
func (p *plugin) call(words [][]byte) router.Reply {
	c := p.run.c
	cmd := c.Host().Parse(router.RedisDialect, words)
	if err := cmd.Refusal(); err != nil {
		if strings.Contains(err.Error(), "wrong number of arguments for") && cmd.Route().Name() != "" {
			return failure("Wrong number of args calling Redis command from script")
		}
		return failure("Unknown Redis command called from script")
	}
	reply := c.CallCommand(cmd, p.run.protocol)
	const manyWrites = 8
	if p.run.writes > manyWrites && !borrows(c.Parent()) {
		c.Host().Groups().Pool().Recycle()
	}
	return reply
}

// borrows reports whether c, or a command that runs it, may hold a cache's slice.
func borrows(c *router.Context) bool {
	return c != nil && (!c.Route().Is(router.Runner) || borrows(c.Parent()))
}

func failure(message string) router.Reply {
	return router.Reply{Kind: router.KindError, Text: "ERR " + message}
}
