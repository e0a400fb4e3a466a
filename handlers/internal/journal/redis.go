package journal

// This file applies what Redis logs and replicates: commands as its clients gave them,
// which may be no effects at all, or have an effect's name and other options.

import (
	"errors"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// ChangesNothing reports whether a command can be passed over. Redis sends PFCOUNT when
// it has cached a count, and before version 7 SCRIPT.
func ChangesNothing(name []byte) bool {
	return is(name, "PING") || is(name, "REPLCONF") || is(name, "PFCOUNT") || is(name, "SCRIPT")
}

// ApplyOrRun applies a command to a group as an effect, or failing that runs its handler on conn.
func ApplyOrRun(h *router.Host, conn *router.TrustedConn, g *groups.Group, words [][]byte) (err error) {
	pool := h.Groups().Pool()
	if pool.IsEffect(words[0]) {
		if isRecipe(words[0]) { // a few bytes of the stream may replace a large value many times
			defer pool.Recycle()
		}
		if err = g.Cache().Apply(words); err == nil {
			return nil
		}
	}
	cmd, lacking := Route(h, words)
	switch {
	case lacking != nil && err != nil:
		return err
	case cmd == nil:
		return lacking
	case cmd.Route().Is(router.Publishes):
		g = h.Groups().Default()
	}
	defer pool.Recycle()
	conn.Conn().Select(g)
	return conn.Run(cmd)
}

// Route finds a command's handler. It may change data and publish, and
// nothing else. A message where nobody can subscribe has no handler and no error.
func Route(h *router.Host, words [][]byte) (*router.Command, error) {
	cmd := h.Parse(router.RedisDialect, words)
	switch route := cmd.Route(); {
	case route.Name() == "" && (is(words[0], "PUBLISH") || is(words[0], "SPUBLISH")):
		return nil, nil
	case route.Name() == "":
		return nil, errors.New("this server has no such command")
	case cmd.Refusal() != nil:
		return nil, cmd.Refusal()
	case !route.Is(router.Publishes) && (!route.Is(router.Write) || route.Is(router.Admin)):
		return nil, errors.New("it is not a change to the data")
	}
	return cmd, nil
}

// IndexesIn returns the words of a command that are indexes of groups.
func IndexesIn(words [][]byte) [][]byte {
	switch name := words[0]; {
	case is(name, "SELECT"), is(name, "SWAPDB"):
		return words[1:]
	case is(name, "MOVE") && len(words) == 3:
		return words[2:]
	case is(name, "COPY"):
		for i := len(words) - 2; i >= 3; i-- {
			if is(words[i], "DB") {
				return words[i+1 : i+2]
			}
		}
	}
	return nil
}
