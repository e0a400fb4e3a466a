package script

import (
	"errors"
	"fmt"
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"
	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/script/internal/sandbox"
	"github.com/respmux/respmux/router"
)

// A run is the state of the script that is running.
type run struct {
	c        *router.Context // nil if none is
	script   *script
	protocol int // of the replies that the script sees
	readOnly bool
	writes   int
	killed   bool
	busy     error // what other clients are told, once they are
}

// eval returns the handler of a command whose script lookUp finds.
func (p *plugin) eval(lookUp func([]byte) (*script, error)) router.Handler {
	return func(c *router.Context) error {
		words := c.From("numkeys")
		n, err := router.ParseInt(words[0])
		words = words[1:]
		switch {
		case err != nil:
			return err
		case n > int64(len(words)):
			return errors.New("Number of keys can't be greater than number of args")
		case n < 0:
			return errors.New("Number of keys can't be negative")
		}
		s, err := lookUp(c.Bytes("script"))
		if err != nil {
			return err
		}
		readOnly := c.Route().Is(router.ReadOnly)
		if readOnly && s.shebang.present && !s.shebang.noWrites {
			return errors.New("Can not execute a script with write flag using *_ro command.")
		}
		c.Group() // a script fails in a group that is out of reach, whatever it calls
		return p.execute(run{c: c, script: s, protocol: 2, readOnly: readOnly || s.shebang.noWrites}, words[:n], words[n:])
	}
}

func (p *plugin) execute(r run, keys, argv [][]byte) error {
	if p.machine == nil {
		p.machine = sandbox.New()
		p.openRedis()
	}
	p.run = r
	defer func() { p.run = run{} }()

	var refusal error
	limits := sandbox.Limits{Memory: p.memoryLimit, Poll: p.poll}
	err := p.machine.Run(r.script.Program, keys, argv, limits, func(result lua.LValue) {
		if text, ok := errorText(result); ok && strings.Contains(text, " ") {
			refusal = router.Reply{Kind: router.KindError, Text: text}.Err()
		} else {
			p.write(r.c.Reply(), result, 0)
		}
	})
	if err != nil {
		return p.explain(err)
	}
	return refusal
}

// explain returns the reply to a script that failed.
func (p *plugin) explain(err error) error {
	sum := p.run.script.sum
	if e, ok := errors.AsType[*sandbox.Error](err); ok {
		text, ok := errorText(e.Value)
		if !ok {
			text = "ERR " + e.Error()
		}
		text = fmt.Sprintf("%s script: %s, on @%s:%d.", text, sum, sandbox.ChunkName, e.Line)
		return router.Reply{Kind: router.KindError, Text: text}.Err()
	}
	if errors.Is(err, sandbox.ErrMemory) {
		err = fmt.Errorf("Script exceeded script-memory-limit (%d bytes, or a quarter of that in one string)", p.memoryLimit)
	}
	if p.run.writes > 0 {
		p.run.c.Host().Logger().Warn("script ended after writing", zap.String("sha1", sum), zap.Error(err))
		err = fmt.Errorf("%w; its writes so far remain", err)
	}
	return fmt.Errorf("%w script: %s", err, sum)
}

// poll is called now and then while a script runs. An error ends it.
func (p *plugin) poll(elapsed time.Duration) error {
	r := &p.run
	if p.timeLimit > 0 && elapsed >= p.timeLimit {
		return fmt.Errorf("Script exceeded script-time-limit (%d ms)", p.timeLimit.Milliseconds())
	}
	if p.busyAfter == 0 || elapsed < p.busyAfter {
		return nil
	}
	if r.busy == nil {
		r.busy = router.Errorf("BUSY", "Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.")
		r.c.Host().Logger().Warn("slow script", zap.String("sha1", r.script.sum), zap.Duration("elapsed", elapsed))
	}
	r.c.ServeOthers(r.busy)
	if r.killed {
		return errors.New("Script killed by user with SCRIPT KILL...")
	}
	return nil
}

// guard applies the rules for scripts to the commands that one calls, and so
// also to those that these call in turn.
func (p *plugin) guard(c *router.Context) error {
	if p.run.c == nil || c.Parent() == nil {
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

var _ router.Interrupter = (*plugin)(nil)

// Interrupt implements [router.Interrupter]. It kills the running script, even one that
// has written.
func (p *plugin) Interrupt() { p.run.killed = p.run.c != nil }
