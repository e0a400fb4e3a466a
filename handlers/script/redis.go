package script

import (
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/respmux/respmux/handlers/redisver"
	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

const (
	replicateAll = 3
	maxLogLine   = 4 << 10
	// A command may take any time, so the machine looks at the clock after every few.
	stepsPerCommand = 5000
)

// newMachine returns a machine that has the library "redis".
func (p *plugin) newMachine() *lua.Machine {
	m := lua.New()
	library := m.AddLibrary("redis", lua.Library{
		"call": p.redisCall, "log": p.redisLog, "setresp": p.redisSetResp,
		"sha1hex": redisSHA1, "set_repl": redisSetRepl, "acl_check_cmd": p.redisCheckCommand,
		"pcall":        func(c lua.Call) int { return c.Return(p.toLua(p.command(c))) },
		"status_reply": replyMaker("ok", func(_ *lua.Machine, text string) lua.Value { return lua.String(text) }),
		"error_reply":  replyMaker("err", withCode),
		// It asks for effects to be replicated rather than the script, as they always are.
		"replicate_commands": func(c lua.Call) int { return c.Return(lua.Bool(true)) },
		// These do this much in Redis when no debugger is attached.
		"breakpoint": func(c lua.Call) int { return c.Return(lua.Bool(false)) },
		"debug":      func(lua.Call) int { return 0 },
	})
	addConstants(m, library)
	return m
}

func addConstants(m *lua.Machine, library *lua.Table) {
	var major, minor, patch int
	_, _ = fmt.Sscanf(redisver.Version(), "%d.%d.%d", &major, &minor, &patch) // a constant
	m.Set(library, lua.String("REDIS_VERSION"), lua.String(redisver.Version()))
	for name, n := range map[string]int{
		"REDIS_VERSION_NUM": major<<16 | minor<<8 | patch,
		"LOG_DEBUG":         0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3,
		"REPL_NONE": 0, "REPL_AOF": 1, "REPL_SLAVE": 2, "REPL_REPLICA": 2, "REPL_ALL": replicateAll,
	} {
		m.Set(library, lua.String(name), lua.Int(n))
	}
}

// require raises an error reply unless ok.
func require(c lua.Call, ok bool, message string) {
	if !ok {
		c.Raise(c.Machine().Record("err", c.Machine().NewString("ERR "+message)))
	}
}

func (p *plugin) redisCall(c lua.Call) int {
	reply := p.command(c)
	v := p.toLua(reply)
	if reply[0] == '-' {
		c.Raise(v)
	}
	return c.Return(v)
}

// command runs the command that the arguments spell, and returns its reply.
func (p *plugin) command(c lua.Call) []byte {
	words, problem := p.wordsOf(c)
	if problem != "" {
		return failure(problem)
	}
	reply := p.call(words)
	if p.run.killed {
		c.Machine().Halt(errKilled)
	}
	c.Machine().Spend(stepsPerCommand)
	return reply
}

// wordsOf returns the arguments as a command's words, or what is wrong with them. The
// words last until the next call.
func (p *plugin) wordsOf(c lua.Call) (words [][]byte, problem string) {
	const longestNumber = 32
	if c.Len() == 0 {
		return nil, "Please specify at least one argument for this redis lib call"
	}
	m, size := c.Machine(), 0
	for i := range c.Len() {
		if text, ok := c.Arg(i + 1).AsString(); ok {
			size += len(text)
		} else if c.Arg(i+1).Kind() == lua.KindNumber {
			size += longestNumber
		} else {
			return nil, "Lua redis lib command arguments must be strings or integers"
		}
	}
	data, words := p.run.scratch.data[:0], p.run.scratch.words[:0]
	if size > cap(data) || c.Len() > cap(words) {
		data, words = lua.Make[byte](m, size), lua.Make[[]byte](m, c.Len())
	}
	for i := range c.Len() {
		if x, isNumber := c.Arg(i + 1).AsNumber(); isNumber {
			m.Spend(32)
			data = lua.AppendNumber(data, x, 17)
		} else {
			text, _ := c.Arg(i + 1).AsString()
			data = m.Append(data, text)
		}
		words, data = append(words, slices.Clip(data)), data[len(data):]
	}
	return words, ""
}

func (p *plugin) redisCheckCommand(c lua.Call) int {
	words, problem := p.wordsOf(c)
	require(c, problem == "", problem)
	cmd := p.run.c.Host().Parse(router.RedisDialect, words)
	require(c, cmd.Route().Name() != "", "Invalid command passed to redis.acl_check_cmd()")
	acl, ok := router.FindPlugin[router.PermissionChecker](p.host)
	return c.Return(lua.Bool(!ok || acl.Permits(p.run.c, cmd)))
}

func replyMaker(field string, edit func(*lua.Machine, string) lua.Value) func(lua.Call) int {
	return func(c lua.Call) int {
		m := c.Machine()
		text, ok := c.Arg(1).AsString()
		if !ok || c.Len() != 1 {
			return c.Return(m.Record("err", lua.String("ERR wrong number or type of arguments")))
		}
		return c.Return(m.Record(field, edit(m, text)))
	}
}

// withCode gives an error of one word the code ERR.
func withCode(m *lua.Machine, text string) lua.Value {
	text = strings.TrimPrefix(text, "-")
	code := "ERR "
	if strings.Contains(text[:min(len(text), maxErrorText)], " ") {
		code = ""
	}
	for text != "" && (text[len(text)-1] == '\r' || text[len(text)-1] == '\n') {
		m.Spend(2)
		text = text[:len(text)-1]
	}
	return m.Join(lua.String(code), lua.String(text))
}

func redisSHA1(c lua.Call) int {
	require(c, c.Len() == 1, "wrong number of arguments")
	text, _ := lua.Text(c.Arg(1))
	c.Machine().Spend(len(text))
	sum := digest(text, c.Machine().Check)
	return c.Return(c.Machine().NewString(string(sum[:])))
}

func (p *plugin) redisSetResp(c lua.Call) int {
	require(c, c.Len() == 1, "redis.setresp() requires one argument.")
	version, _ := c.Machine().ToNumber(c.Arg(1))
	require(c, version == 2 || version == 3, "RESP version must be 2 or 3.")
	p.run.protocol = int(version)
	return 0
}

func redisSetRepl(c lua.Call) int {
	require(c, c.Len() == 1, "redis.set_repl() requires one argument.")
	require(c, c.Num(1) == replicateAll, "Only REPL_ALL is supported: every write is stored and replicated.")
	return 0
}

func (p *plugin) redisLog(c lua.Call) int {
	levels := [...]zapcore.Level{zap.DebugLevel, zap.DebugLevel, zap.InfoLevel, zap.WarnLevel}
	require(c, c.Len() >= 2, "redis.log() requires two arguments or more.")
	level, ok := c.Machine().ToNumber(c.Arg(1))
	require(c, ok, "First argument must be a number (log level).")
	require(c, level >= 0 && level < float64(len(levels)), "Invalid debug level.")
	var line []byte
	for i := 2; i <= c.Len() && len(line) < maxLogLine; i++ {
		if text, ok := lua.Text(c.Arg(i)); ok {
			line = append(append(line, text[:min(len(text), maxLogLine-len(line))]...), ' ')
		}
	}
	var name string
	if p.run != nil { // or else a library is being loaded
		name = p.run.name
	}
	p.host.Logger().Log(levels[int(level)], "script log", zap.String("sha1", name), zap.ByteString("text", line[:max(len(line)-1, 0)]))
	c.Machine().Check()
	return 0
}
