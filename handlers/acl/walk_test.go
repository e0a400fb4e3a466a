package acl_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// sample spells a command that fits a pattern, in the group "other". Every word
// that could name a key is "1", which most types accept too.
func sample(args []router.Arg) (words []string) {
	for _, a := range args {
		switch {
		case a.String() == "[*options]" && slices.Contains([]string{"georadius", "georadiusbymember"}, words[0]):
			words = append(words, "store", "1")
		case a.Kind == router.ArgOptional:
			if a.String() == "[*args]" { // the keys of a script
				words = append(words, sample(a.Parts[0])...)
			}
		case a.Kind == router.ArgLiteral:
			words = append(words, a.Name)
		case a.Kind == router.ArgTuple:
			words = append(words, sample(a.Parts[0])...)
		case a.Name == "option" && len(words) > 0 && words[0] == "xread":
			return append(words, "streams", "1", "0")
		case a.Name == "option":
			return append(words, "group", "1", "1", "streams", "1", "0")
		case a.Type == "group":
			words = append(words, "other")
		case strings.Contains(a.Type, "|"):
			words = append(words, strings.Split(a.Type, "|")[0])
		case a.Kind == router.ArgRest:
			words = append(words, "1", "1") // enough for a count of keys, and a key
		default:
			words = append(words, "1")
		}
	}
	return words
}

// A path is a way to have a command run. Send returns the reply that concerns it.
type path struct {
	name    string
	dialect router.Dialect
	barred  router.Flag // routes that never run this way
	send    func(c *routertest.Client, words []string) router.Reply
}

func paths() []path {
	direct := func(c *routertest.Client, words []string) router.Reply {
		c.Send(words...)
		reply, _ := c.Receive()
		return reply
	}
	queued := func(c *routertest.Client, words []string) router.Reply {
		c.Do("multi")
		if reply := c.Do(words...); reply.Text != "QUEUED" {
			return reply
		}
		return direct(c, []string{"exec"})
	}
	inside := func(outer ...string) func(*routertest.Client, []string) router.Reply {
		return func(c *routertest.Client, words []string) router.Reply { return direct(c, slices.Concat(outer, words)) }
	}
	return []path{
		{"group dialect", router.GroupDialect, 0, direct},
		{"Redis dialect", router.RedisDialect, 0, direct},
		{"MULTI, group dialect", router.GroupDialect, router.NoMulti, queued},
		{"MULTI, Redis dialect", router.RedisDialect, router.NoMulti, queued},
		{"Call", router.RedisDialect, 0, inside("via")},
		{"script", router.RedisDialect, router.NoScript, inside("eval", "return redis.call(unpack(ARGV))", "0")},
	}
}

// walk sends each route's sample by each path, from a new client that has selected
// the group "other" and is then the user that rules describes. Nothing may change
// or show the key there, unless rules returns "" to leave the route out.
func walk(t *testing.T, rules func(*router.Route) string, check func(route *router.Route, keys int, reply string) bool) {
	for _, path := range paths() {
		t.Run(path.name, func(t *testing.T) {
			s := routertest.New(t, newRouter())
			s.Expect("group add other", "OK")
			s.Expect("set other 1 treasure", "OK")
			var words []string
			s.Host().Groups().Pool().Observe(func(change *cache.Change) { t.Errorf("%q caused %s", words, change.Event) })
			walked := 0
			for _, route := range s.Host().Routes() {
				if route.Is(path.barred|router.NoAuth) || rules(route) == "" {
					continue
				}
				words = sample(route.Args(path.dialect))
				var raw [][]byte
				for _, word := range words {
					raw = append(raw, []byte(word))
				}
				cmd := s.Host().Parse(path.dialect, raw)
				if cmd.Refusal() != nil || cmd.Route().Name() != route.Name() {
					t.Fatalf("%q is no sample of %q: %v", words, route.Pattern(), cmd.Refusal())
				}
				s.Expect("acl setuser ann reset on >pw "+rules(route), "OK")
				c := s.Connect(path.dialect)
				c.Expect("select other", "OK")
				c.Expect("auth ann pw", "OK")
				reply := path.send(c, words).String()
				if strings.Contains(reply, "treasure") || !check(route, len(cmd.Keys()), reply) {
					t.Errorf("%q: %s", words, reply)
				}
				c.Close()
				walked++
			}
			if walked < 80 {
				t.Errorf("only %d routes were walked", walked)
			}
		})
	}
}

func hasGroup(route *router.Route) bool { return strings.Contains(route.Pattern(), ":group") }

func TestNoRouteRunsWithoutItsCommand(t *testing.T) {
	walk(t, func(route *router.Route) string {
		if route.Name() == "multi" {
			return "" // the path needs it
		}
		return "allgroups ~* &* +@all -" + route.Name()
	}, func(route *router.Route, _ int, reply string) bool {
		return strings.Contains(reply, "NOPERM this user has no permissions to run the '"+route.Name()+"' command")
	})
}

func TestNoRouteRunsWithoutItsCategories(t *testing.T) {
	walk(t, func(route *router.Route) string {
		if slices.Contains([]string{"multi", "exec", "eval", "via"}, route.Name()) {
			return ""
		}
		return "allgroups ~* &* +@all -@" + route.Categories()[0] + " +multi +exec +eval +via"
	}, func(_ *router.Route, _ int, reply string) bool { return strings.Contains(reply, "NOPERM") })
}

func TestNoRouteReachesAForbiddenKey(t *testing.T) {
	walk(t, func(route *router.Route) string {
		// As in Redis, key rules do not limit the commands that act on a whole group.
		if route.Is(router.Admin) || slices.Contains([]string{"flushdb", "flushall", "clear", "swapdb"}, route.Name()) {
			return ""
		}
		return "allgroups ~mine:* &* +@all"
	}, func(route *router.Route, keys int, reply string) bool {
		declared := strings.Contains(route.Pattern(), ":key<key>") || route.Is(router.MovableKeys)
		return keys == 0 && !declared || strings.Contains(reply, "NOPERM this user has no permissions to access one of the keys")
	})
}

func TestNoRouteWritesToAKeyThatMayOnlyBeRead(t *testing.T) {
	walk(t, func(route *router.Route) string {
		if route.Is(router.ReadOnly|router.Admin) || slices.Contains([]string{"flushdb", "flushall", "clear", "swapdb", "sort"}, route.Name()) {
			return ""
		}
		return "allgroups %R~* &* +@all"
	}, func(_ *router.Route, keys int, reply string) bool {
		return keys == 0 || strings.Contains(reply, "NOPERM")
	})
}

func TestNoRouteReachesAForbiddenGroup(t *testing.T) {
	walk(t, func(*router.Route) string { return "group:mine ~* &* +@all" }, func(route *router.Route, _ int, reply string) bool {
		return !hasGroup(route) && !route.Is(router.Admin) || strings.Contains(reply, "NOPERM")
	})
}

func TestNoRouteRunsBeforeLogin(t *testing.T) {
	s := routertest.New(t, newRouter())
	s.Expect("config set requirepass pw", "OK")
	var open []string
	for _, route := range s.Host().Routes() {
		if route.Is(router.NoAuth) {
			open = append(open, route.Name())
			continue
		}
		for _, d := range []router.Dialect{router.GroupDialect, router.RedisDialect} {
			words := sample(route.Args(d))
			if got := s.Connect(d).Do(words...).String(); got != "(error) NOAUTH Authentication required." {
				t.Errorf("%q: %s", words, got)
			}
		}
	}
	if want := []string{"auth", "hello", "quit", "reset"}; !slices.Equal(open, want) {
		t.Errorf("the routes that need no login are %q, want %q", open, want)
	}
}
