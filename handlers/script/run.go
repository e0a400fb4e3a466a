package script

import (
	"bytes"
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
	job
	group         *groups.Group // that it began in
	machine       *lua.Machine
	name          string // the script's SHA-1, or the function's name
	function      bool
	elapsed       time.Duration
	protocol      int // of the replies that the script sees
	readOnly      bool
	delaysReplica bool
	writes        int
	killed        bool
	busy          error // what other clients are told, once they are
}

// takeRun returns a run for a command's use, until returnRun.
func (p *plugin) takeRun(c *router.Context) (r *run) {
	if last := len(p.idle) - 1; last >= 0 {
		r, p.idle = p.idle[last], p.idle[:last]
	} else {
		r = new(run)
		r.poll = func(elapsed time.Duration) error { return p.poll(r, elapsed) }
	}
	r.p, r.c = p, c
	return r
}

func (p *plugin) returnRun(r *run) {
	const maxIdle = 4
	r.release()
	r.runState = runState{}
	if len(p.idle) < maxIdle {
		p.idle = append(p.idle, r)
	}
}

func (r *run) machineForEval() *lua.Machine {
	if r.evalMachine == nil {
		r.evalMachine = r.p.newMachine()
	}
	return r.evalMachine
}

// beginRun makes a run the open unit's, until endRun.
func (p *plugin) beginRun(c *router.Context, name string) *run {
	g := c.Group() // a script fails in a group that is out of reach, whatever it calls
	r := p.takeRun(c)
	r.group, r.name = g, name
	p.run, p.runs = r, append(p.runs, r)
	return r
}

func (p *plugin) endRun(r *run) {
	p.run, p.runs = nil, slices.DeleteFunc(p.runs, func(other *run) bool { return other == r })
	p.returnRun(r)
}

func (p *plugin) setAside() (restore func()) {
	r, since := p.run, time.Now()
	if r == nil {
		return nil
	}
	p.run = nil
	return func() { p.run, r.clock.parked = r, r.clock.parked+time.Since(since) }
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

// eval returns the handler of a command that runs a script.
func (p *plugin) eval(find finder) router.Handler {
	return p.inNamespace(func(c *router.Context, n *namespace) error {
		keys, args, err := splitKeys(c, nil)
		if err != nil {
			return err
		}
		s, kept, err := find(c, n)
		if err != nil {
			return err
		}
		if !kept { // so its namespace is not charged for it
			if err := c.Conn().Reserve(int(s.size())); err != nil {
				return err
			}
			defer c.Conn().Charge(-int(s.size()))
		}
		return p.runScript(c, s, keys, args)
	})
}

func (p *plugin) runScript(c *router.Context, s *script, keys, args [][]byte) error {
	r := p.beginRun(c, s.sum)
	defer p.endRun(r)
	m := r.machineForEval()
	r.machine = m
	defer m.Set(m.Globals(), p.keysName, lua.Value{})
	defer m.Set(m.Globals(), p.argvName, lua.Value{})
	return p.execute(r, s.flags, func() lua.Value {
		m.Set(m.Globals(), p.keysName, stringList(m, keys))
		m.Set(m.Globals(), p.argvName, stringList(m, args))
		return m.Call(m.Load(s.Program, m.Globals()))
	})
}

// execute runs body within the limits, and replies with its result.
func (p *plugin) execute(r *run, flags scriptFlags, body func() lua.Value) error {
	c := r.c
	if c.Route().Is(router.ReadOnly) && flags.has(declared) && !flags.has(noWrites) {
		return errors.New("Can not execute a script with write flag using *_ro command.")
	}
	r.protocol, r.readOnly = 2, c.Route().Is(router.ReadOnly) || flags.has(noWrites)
	memoryLimit := p.memoryLimit
	for _, word := range c.From("numkeys") {
		memoryLimit += 2*int64(len(word)) + wordOverhead // once for the script, and once for a command of its
	}

	var refusal error
	err := r.machine.Run(lua.Limits{Memory: memoryLimit, Poll: r.poll, Host: &r.job}, func() {
		result := body()
		if r.claimed > 0 && r.claimed > r.Room() {
			r.machine.Shed() // to leave room for the reply
		}
		text, ok := errorText(result)
		if ok && len(text) <= maxErrorText && strings.Contains(text, " ") {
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

const (
	// wordOverhead is what the machine counts for a word of KEYS or ARGV, beside its bytes.
	wordOverhead = 24
	// maxErrorText is where the text of a raised error is cut off.
	maxErrorText = 1 << 20
)

// describe returns the text of the error that a job ended with, with its code.
func (j *job) describe(err error) string {
	code, text := "ERR ", err.Error()
	if e, ok := errors.AsType[*lua.Error](err); ok {
		if reply, ok := errorText(e.Value); ok {
			code, text = "", reply
		}
	} else if errors.Is(err, lua.ErrMemory) {
		text = fmt.Sprintf("Script exceeded script-memory-limit (%d bytes)", j.p.memoryLimit)
	} else if errors.Is(err, j.refusal) {
		code = "" // it has one
	}
	return code + text[:min(len(text), maxErrorText)]
}

// explain returns the reply to a script that failed.
func (p *plugin) explain(err error) error {
	name, text := p.run.name, p.run.describe(err)
	raised, wasRaised := errors.AsType[*lua.Error](err)
	// In Redis an OOM error means that a script has written nothing, so ours must say if it has.
	if p.run.writes > 0 && (!wasRaised || strings.HasPrefix(text, "OOM ")) {
		p.run.c.Host().Logger().Warn("script ended after writing", zap.String("sha1", name), zap.String("error", text))
		text += "; its writes so far remain"
	}
	if wasRaised {
		return router.Reply{Kind: router.KindError, Text: fmt.Sprintf("%s script: %s, on %s:%d.", text, name, raised.Source, raised.Line)}.Err()
	}
	return router.Reply{Kind: router.KindError, Text: text + " script: " + name}.Err()
}

// poll is called now and then while a script runs. An error ends it.
func (p *plugin) poll(r *run, elapsed time.Duration) error {
	running := r.clock.read(elapsed, processTime)
	if p.timeLimit > 0 && running >= p.timeLimit {
		return fmt.Errorf("Script exceeded script-time-limit (%d ms)", p.timeLimit.Milliseconds())
	}
	if r.writes == 0 && r.c.DelaysReplica() {
		if err := p.replica.check(r, time.Now(), running); err != nil {
			return err
		}
	}
	r.elapsed = elapsed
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
		return errKilled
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
		if p.run.killed { // while it was parked, on the understanding that it writes no more
			return errKilled
		}
		p.run.writes++
	}
	return nil
}

// call runs a command for the script, and returns its reply, which lasts until the next call.
func (p *plugin) call(words [][]byte) (reply []byte) {
	r, c := p.run, p.run.c
	cmd := c.Host().Parse(router.RedisDialect, words)
	if err := cmd.Refusal(); err != nil {
		if strings.Contains(err.Error(), "wrong number of arguments for") && cmd.Route().Name() != "" {
			return failure("Wrong number of args calling Redis command from script")
		}
		return failure("Unknown Redis command called from script")
	}
	writes := r.writes
	reply, admitted := c.CallEncoded(cmd, r.protocol)
	if !admitted || bytes.HasPrefix(reply, []byte("-OOM ")) { // by a guard that comes after this plugin's, or for lack of room
		r.writes = writes
	}
	if r.writes > writes && !borrows(c.Parent()) {
		c.Host().Groups().Pool().Recycle()
	}
	return reply
}

// borrows reports whether c, or a command that runs it, may hold a cache's slice.
func borrows(c *router.Context) bool {
	return c != nil && (!c.Route().Is(router.Runner) || borrows(c.Parent()))
}

func failure(message string) []byte { return []byte("-ERR " + message + "\r\n") }
