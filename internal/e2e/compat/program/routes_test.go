package program

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/middleware"
	"github.com/respmux/respmux/router/routertest"
)

func say(text string) router.Handler {
	return func(c *router.Context) error { return c.ReplyString(text) }
}

func show(c *router.Context, values ...any) error {
	c.Reply().Status(strings.TrimSpace(fmt.Sprintln(values...)))
	return nil
}

func join(words [][]byte) string { return fmt.Sprintf("%s", words) }

func TestPatterns(t *testing.T) {
	r := newRouter()
	router.AddType(r, "duration", func(word []byte) (time.Duration, error) { return time.ParseDuration(string(word)) })
	r.Handle("user me name", say("literal"))
	r.Handle("user :id posts", say("parameter"))
	r.Handle("user *rest", func(c *router.Context) error { return show(c, join(c.List("rest"))) })
	r.Handle("typed :n<int> :x<float> :b<size> :side<left|right>", func(c *router.Context) error {
		return show(c, c.Int("n"), c.Float("x"), c.Int("b"), c.String("side"))
	})
	r.Handle("clauses :name [nx|xx] [ex :s<int>] [by :x<float>]", func(c *router.Context) error {
		return show(c, c.Has("nx"), c.Has("xx"), c.IntOr("s", -1), c.FloatOr("x", 0.5), join(c.Extra()))
	})
	r.Handle("placed [:count<int> [withvalues]]", func(c *router.Context) error { return show(c, c.Has("count"), c.Has("withvalues")) })
	r.Handle("pairs (:field :value)...", func(c *router.Context) error { return show(c, join(c.List("field")), join(c.List("value"))) })
	r.Handle("spans :first<duration> *more<duration>", func(c *router.Context) error {
		return show(c, router.Value[time.Duration](c, "first"), router.Values[time.Duration](c, "more"))
	})
	r.Handle("where :group *keys<key>", func(c *router.Context) error {
		return show(c, c.Group().Name(), join(c.Keys()), c.Dialect() == router.RedisDialect)
	})
	r.Handle("raw :first *args", func(c *router.Context) error { return show(c, join(c.Keys()), join(c.From("first"))) },
		router.Keys("first", func(words [][]byte) [][]byte { return words[1:2] }))
	r.Handle("picky [yes]", say("fine"), router.Mismatch(func(word []byte) error { return fmt.Errorf("not %s", word) }))
	r.Replace("echo :text", say("replaced"))
	r.NotFound(func(c *router.Context) error { return show(c, "unknown", join(c.Words())) })

	s := routertest.New(t, r)
	for _, step := range [][2]string{
		{"USER me NAME", `"literal"`},
		{"user me posts", `"parameter"`},
		{"user me", "[me]"},
		{"typed -7 1.5 2kb RIGHT", "-7 1.5 2048 right"},
		{"typed x 1 1 left", "(error) ERR value is not an integer..."},
		{"typed 1", "(error) ERR wrong number of arguments..."},
		{"clauses a", "false false -1 0.5 []"},
		{"clauses a ex 1 xx by 2 ex 3", "false true 3 2 [ex 1 xx by 2 ex 3]"},
		{"clauses a nx xx", "(error) ERR syntax error..."},
		{"placed", "false false"},
		{"placed 2 withvalues", "true true"},
		{"pairs a 1 b 2", "[a b] [1 2]"},
		{"spans 1s 2m 3ms", "1s [2m0s 3ms]"},
		{"spans soon 1s", "(error) ERR ...invalid duration..."},
		{"where 3 a b", "db3 [a b] false"},
		{"where nowhere a", "(error) ERR ..."},
		{"raw a b c", "[b] [a b c]"},
		{"command getkeys raw a b c", `["b"]`},
		{"picky no", "(error) ERR not no..."},
		{"echo hello", `"replaced"`},
		{"no such", "unknown [no such]"},
	} {
		s.Expect(step[0], step[1])
	}
	redis := s.Connect(router.RedisDialect)
	redis.Expect("select 3", "OK")
	redis.Expect("where a b", "db3 [a b] true")
}

func TestAConflictPanicsAtRegistration(t *testing.T) {
	defer func() { contains(t, fmt.Sprint(recover()), "twin :a", "twin :b") }()
	r := router.New()
	r.Handle("twin :a", say("a"))
	r.Handle("twin :b", say("b"))
}

func TestRoutesDescribeThemselves(t *testing.T) {
	r := newRouter()
	routes := r.Routes()
	add := routes[slices.IndexFunc(routes, func(route *router.Route) bool { return route.Name() == "note|add" })]
	same(t, "note add :group :key<key> :text notebook Add a note.", add.Pattern(), add.Plugin(), add.Summary())
	same(t, "5 4 true false", add.Arity(router.GroupDialect), add.Arity(router.RedisDialect), add.Is(router.Write), add.Is(router.ReadOnly))
	same(t, "true true", slices.Contains(add.Categories(), "notes"), slices.Contains(add.Categories(), "write"))
	key := add.Args(router.RedisDialect)[2]
	same(t, "true key key :key<key>", key.Kind == router.ArgParam, key.Name, key.Type, key)

	s := routertest.New(t, r)
	s.Expect("note add default k one", "OK")
	s.Expect("note add default k ''", "(error) ERR a note cannot be empty")
	stats := s.Host().RouteStats(add)
	same(t, "2 1 1", stats.Calls, stats.Failed, s.Host().ErrorCounts()["ERR"])
	cmd := s.Host().Parse(router.RedisDialect, [][]byte{[]byte("note"), []byte("add"), []byte("k"), []byte("v")})
	same(t, "note|add [k] <nil>", cmd.Route().Name(), join(cmd.Keys()), cmd.Refusal())
}

func TestRepliesInBothProtocols(t *testing.T) {
	r := newRouter()
	r.Handle("everything", func(c *router.Context) error {
		w := c.Reply()
		w.Array(9)
		w.Map(1)
		w.String("k")
		w.Float(1.5)
		w.Set(1)
		w.Bulk([]byte("m"))
		w.Bool(true)
		w.BigInt(big.NewInt(7))
		w.Verbatim("txt", "text")
		w.Null()
		w.Error(router.Errorf("MINE", "inner"))
		w.Bulks([]byte("a"), nil)
		w.ArrayFunc(func() int {
			w.Int(1)
			return 1
		})
		return nil
	})
	r.Handle("fail late", func(c *router.Context) error {
		c.Reply().Array(2)
		return fmt.Errorf("wrapped: %w", cache.ErrWrongType)
	})
	r.Handle("fail hard", func(*router.Context) error { panic("on purpose") })
	r.Handle("fail inside", func(c *router.Context) error {
		_, err := c.Call("incrby", "k", "x")
		return show(c, errors.Is(err, cache.ErrNotInteger), router.ErrorCode(err))
	}, router.Writes())

	s := routertest.New(t, r, routertest.Logger(zap.NewNop()))
	s.Expect("everything", `[["k" "1.5"] ["m"] 1 "7" "text" (nil) (error) MINE inner ["a" ""] [1]]`)
	s.Do("hello", "3")
	s.Expect("everything", `[{"k": (double) 1.5} (set) ["m"] (true) (big) 7 (verbatim) "text" (nil) (error) MINE inner ["a" ""] [1]]`)
	s.Expect("fail late", "(error) WRONGTYPE ...")
	s.Expect("fail hard", "(error) ERR ...")
	s.Expect("fail inside", "true ERR")
}

func TestMiddlewareGuardsAndObserversRunInOrder(t *testing.T) {
	var trace []string
	mark := func(name string) router.Middleware {
		return func(next router.Handler) router.Handler {
			return func(c *router.Context) error {
				trace = append(trace, name)
				return next(c)
			}
		}
	}
	r := router.New()
	sub := r.Sub("app")
	sub.Handle("read :key<key>", say("done"), router.Wrap(mark("route")))
	sub.Use(mark("sub"))
	r.Use(mark("first"), mark("second"), middleware.Log(zap.NewNop()))
	r.Handle("ask :name", func(c *router.Context) error {
		return show(c, router.ErrorCode(c.Check("app", "read", c.String("name"))))
	})
	r.Handle("limited", say("allowed"), router.Wrap(middleware.LimitClients(middleware.Rate{PerSecond: 1, Burst: 1})))
	r.Guard(func(c *router.Context) error {
		if join(c.Keys()) == "[secret]" {
			return router.Errorf("DENIED", "not that key")
		}
		return nil
	})
	r.Observe(func(c *router.Context, _ time.Duration, err error) {
		trace = append(trace, fmt.Sprint(c.Route().Name(), "=", err))
	})

	s := routertest.New(t, r)
	s.Expect("app read k", `"done"`)
	s.Expect("app read secret", "(error) DENIED not that key")
	same(t, "[first second sub route app|read=<nil>]", trace)
	s.Expect("ask secret", "DENIED")
	s.Expect("limited", `"allowed"`)
	s.Expect("limited", "(error) ...")
	s.Advance(time.Second)
	s.Expect("limited", `"allowed"`)
}

func TestATranscript(t *testing.T) { routertest.Transcripts(t, "testdata/*.txt", newRouter) }
