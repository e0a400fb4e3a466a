package script

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/respmux/respmux/handlers/redisver"
	"github.com/respmux/respmux/handlers/script/internal/sandbox"
	"github.com/respmux/respmux/router"
)

const (
	replicateAll = 3
	maxLogLine   = 4 << 10
)

// openRedis adds the library "redis".
func (p *plugin) openRedis() {
	lib := p.machine.AddLibrary("redis", sandbox.Library{
		"call": p.redisCall, "log": p.redisLog, "setresp": p.redisSetResp,
		"sha1hex": p.redisSHA1, "set_repl": redisSetRepl,
		"pcall":        func(c sandbox.Call) int { return c.Return(p.toLua(c.L, p.command(c))) },
		"status_reply": replyMaker("ok", func(text string) string { return text }),
		"error_reply":  replyMaker("err", withCode),
		// It asks for effects to be replicated rather than the script, as they always are.
		"replicate_commands": func(c sandbox.Call) int { return c.Return(lua.LTrue) },
	})
	var major, minor, patch int
	_, _ = fmt.Sscanf(redisver.Version(), "%d.%d.%d", &major, &minor, &patch) // a constant
	lib.RawSetString("REDIS_VERSION", lua.LString(redisver.Version()))
	for name, n := range map[string]int{
		"REDIS_VERSION_NUM": major<<16 | minor<<8 | patch,
		"LOG_DEBUG":         0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3,
		"REPL_NONE": 0, "REPL_AOF": 1, "REPL_SLAVE": 2, "REPL_REPLICA": 2, "REPL_ALL": replicateAll,
	} {
		lib.RawSetString(name, lua.LNumber(n))
	}
}

// require raises an error reply unless ok.
func require(c sandbox.Call, ok bool, message string) {
	if !ok {
		sandbox.Raise(c.L, sandbox.Record("err", lua.LString("ERR "+message)))
	}
}

func (p *plugin) redisCall(c sandbox.Call) int {
	reply := p.command(c)
	v := p.toLua(c.L, reply)
	if reply.Kind == router.KindError {
		sandbox.Raise(c.L, v)
	}
	return c.Return(v)
}

// command runs the command that the arguments spell.
func (p *plugin) command(c sandbox.Call) router.Reply {
	if c.L.GetTop() == 0 {
		return failure("Please specify at least one argument for this redis lib call")
	}
	var room [8]string
	texts, size := room[:0], 0
	for i := range c.L.GetTop() {
		switch v := c.L.Get(i + 1).(type) {
		case lua.LString:
			texts = append(texts, string(v))
		case lua.LNumber:
			texts = append(texts, sandbox.FormatNumber(float64(v), 17))
		default:
			return failure("Lua redis lib command arguments must be strings or integers")
		}
		size += len(texts[i])
	}
	if int64(size) > p.memoryLimit {
		p.machine.Halt(sandbox.ErrMemory)
	}
	data, words := make([]byte, size), make([][]byte, len(texts))
	for i, text := range texts {
		n := copy(data, text)
		words[i], data = data[:n:n], data[n:]
	}
	reply := p.call(words)
	p.machine.Check() // a command may take any time
	return reply
}

func replyMaker(field string, edit func(string) string) func(sandbox.Call) int {
	return func(c sandbox.Call) int {
		text, ok := c.L.Get(1).(lua.LString)
		if !ok || c.L.GetTop() != 1 {
			return c.Return(sandbox.Record("err", lua.LString("ERR wrong number or type of arguments")))
		}
		return c.Return(sandbox.Record(field, lua.LString(edit(string(text)))))
	}
}

// withCode gives an error of one word the code ERR.
func withCode(text string) string {
	text = strings.TrimPrefix(text, "-")
	if !strings.Contains(text, " ") {
		text = "ERR " + text
	}
	return strings.TrimRight(text, "\r\n")
}

func (p *plugin) redisSHA1(c sandbox.Call) int {
	require(c, c.L.GetTop() == 1, "wrong number of arguments")
	text, _ := sandbox.Text(c.L.Get(1))
	p.machine.Spend(len(text) / 16)
	sum := digest([]byte(text))
	return c.Return(lua.LString(sum[:]))
}

func (p *plugin) redisSetResp(c sandbox.Call) int {
	require(c, c.L.GetTop() == 1, "redis.setresp() requires one argument.")
	version := lua.LVAsNumber(c.L.Get(1))
	require(c, version == 2 || version == 3, "RESP version must be 2 or 3.")
	p.run.protocol = int(version)
	return 0
}

func redisSetRepl(c sandbox.Call) int {
	require(c, c.L.GetTop() == 1, "redis.set_repl() requires one argument.")
	require(c, c.Num(1) == replicateAll, "Only REPL_ALL is supported: every write is stored and replicated.")
	return 0
}

func (p *plugin) redisLog(c sandbox.Call) int {
	levels := [...]zapcore.Level{zap.DebugLevel, zap.DebugLevel, zap.InfoLevel, zap.WarnLevel}
	require(c, c.L.GetTop() >= 2, "redis.log() requires two arguments or more.")
	require(c, c.L.Get(1).Type() == lua.LTNumber, "First argument must be a number (log level).")
	level := c.Num(1)
	require(c, level >= 0 && level < float64(len(levels)), "Invalid debug level.")
	var line []byte
	for i := 2; i <= c.L.GetTop() && len(line) < maxLogLine; i++ {
		if text, ok := sandbox.Text(c.L.Get(i)); ok {
			line = append(append(line, text[:min(len(text), maxLogLine-len(line))]...), ' ')
		}
	}
	p.run.c.Host().Logger().Log(levels[int(level)], "script log",
		zap.String("sha1", p.run.script.sum), zap.ByteString("text", line[:max(len(line)-1, 0)]))
	return 0
}
