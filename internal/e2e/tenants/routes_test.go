package tenants

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// longCommands has a long use of each route, on the data of [store]. A word with "#" stands for
// many, with commas between those that repeat together. ALL is their number, N one less, HALF half of it, BIG a large
// value, WIDE a kilobyte, OFFSET a place far into one, and LOOP a long script.
// What precedes a ";" is a command that prepares for it.
const longCommands = `
append string BIG
bitcount string
bitfield string set,u8,#,1
bitfield_ro string get,u8,#
bitop not out string
bitpos zeros 1
blmpop 0 1 list left count N
blpop none# list 0
brpop none# list 0
bzmpop 0 1 zset min count N
bzpopmax none# zset 0
bzpopmin none# zset 0
copy set out
del key#
delete key#
dump hash
echo BIG
eval LOOP 0
exists key#
get string
getdel string
getex string persist
getrange string 0 -1
getset string x
hdel hash #
hgetall hash
hkeys hash
hmget hash #
hmset out #,v
hrandfield hash N
hscan hash 0 count N
hset out #,v
hsetnx out field BIG
hset out field BIG ; hget out field
hvals hash
keys *
set a N ; lcs a string len
linsert list before N x
lmpop 1 list left count N
lpop list N
lpos list none
lpush out #
lpushx list #
lrange list 0 -1
lrem list 0 none
lset list 1 BIG
rpush out #WIDE ; ltrim out 0 HALF
rpush out BIG ; lmove out list left left
rpush out BIG ; blmove out list left left 0
rpush out BIG ; rpoplpush out list
rpush out BIG ; brpoplpush out list 0
mget key#
mset out#,v
msetnx out#,v
ping BIG
psetex out 1000 BIG
psubscribe p#
psubscribe p# ; punsubscribe
rpop list N
rpush out #
rpushx list #
sadd out #
scan 0 count N
script exists #
sdiff set none
sdiffstore out set none
set out BIG
setbit out OFFSET 1
setex out 10 BIG
setnx out BIG
setrange out OFFSET x
sinter set set
sintercard 2 set set
sinterstore out set set
smembers set
smismember set #
sort set limit 0 1
sort_ro list by key* alpha limit 0 1
spop set N
srandmember set N
srem set #
sscan set 0 count N
ssubscribe c#
ssubscribe c# ; sunsubscribe
subscribe c#
subscribe c# ; unsubscribe
substr string 0 -1
sunion set none
sunionstore out set none
touch key#
unlink key#
watch key#
watch key# ; unwatch
zadd out #,#
zdiff 1 zset
zdiffstore out 1 zset
zinter 2 zset set
zintercard 2 zset set
zinterstore out 2 zset set
zmpop 1 zset min count N
zmscore zset #
zpopmax zset N
zpopmin zset N
zrandmember zset N
zrange zset 0 -1
zrangebylex zset - +
zrangebyscore zset -inf +inf
zrangestore out zset 0 -1
zrem zset #
zremrangebylex zset (1 +
zremrangebyrank zset 1 -1
zadd out #,# ; zremrangebyscore out 2 +inf
zrevrange zset 0 -1
zrevrangebylex zset + -
zrevrangebyscore zset +inf -inf
zscan zset 0 count N
zunion 2 zset set
zunionstore out 2 zset set
xadd out * #,v
xadd log * f BIG
xrange log - +
xrevrange log + -
xread streams log 0
xreadgroup group g c streams log 0
xdel log #
xtrim log maxlen 1
xack log g #
xclaim log g d 0 # justid
xautoclaim log g d 0 - count N justid
xpending log g - + N
xinfo stream log full count 0
xgroup delconsumer log g c
xgroup destroy log g
hexpire hash 9 fields ALL #
hexpire hash 9 fields ALL # ; hpersist hash fields ALL #
httl hash fields ALL #
pfadd out #
pfcount none#
pfmerge out none#
geoadd out 1,1,#
geopos zset #
geohash zset #
geosearch zset fromlonlat -180 -85 byradius 99 km count 1
pubsub numsub c#
pubsub shardnumsub c#
`

// shortRoutes are those that are not flagged Fast and have no line above, with the reason.
func shortRoutes() map[string]string {
	return map[string]string{
		"their work is on a few small things": `acl|cat acl|genpass acl|whoami client|getname client|id client|info client|reply
			client|setinfo client|setname command command|count command|docs command|getkeys command|getkeysandflags command|info
			command|list function|kill function|stats group|info group|list info lease|drop memory|usage object|encoding object|freq
			object|idletime object|refcount pubsub|numpat randomkey script|kill wait waitaof auth hello quit geodist
			group|bigkeys group|hitrates group|hotkeys group|incidents
			client|no-touch memory|stats client|tracking client|caching client|getredir client|trackinginfo xgroup|create xgroup|setid xgroup|createconsumer`,
		"they hand a whole value or table over, to be freed in slices":       "clear flushall flushdb rename script|flush function|flush function|delete",
		"the tests of package keys have it wait for a server that is silent": "migrate",
		"it skips a list's nodes without reading them":                       "lindex",
		"they share the code of a command above": `eval_ro evalsha evalsha_ro fcall fcall_ro lease|get lease|set xinfo|groups xinfo|consumers
			hpexpire hexpireat hpexpireat hpttl hexpiretime hpexpiretime geosearchstore georadius georadius_ro georadiusbymember georadiusbymember_ro`,
		"TestOtherLongWorkYields has them": "exec restore script|load function|load function|dump function|restore function|list pubsub|channels pubsub|shardchannels",
	}
}

func everyRoute(t *testing.T) []*router.Route {
	return newRouter(persist.Plugin(persist.Options{Dir: t.TempDir()}), replication.Plugin(replication.Options{})).Routes()
}

// unaccounted returns the routes that could keep every client waiting, for all that this file knows.
func unaccounted(routes []*router.Route) (names []string) {
	var known []string
	for _, short := range shortRoutes() {
		known = append(known, strings.Fields(short)...)
	}
	for line := range strings.Lines(strings.TrimSpace(longCommands)) {
		words := strings.Fields(line[strings.Index(line, ";")+1:] + " -")
		known = append(known, words[0], words[0]+"|"+words[1])
	}
	for _, route := range routes {
		takesMany := strings.Contains(route.Pattern(), "*") || strings.Contains(route.Pattern(), "...")
		isConstant := route.Is(router.Fast) && !takesMany
		if !isConstant && (!route.Is(router.Yielding) || !route.Is(router.Admin) && !slices.Contains(known, route.Name())) {
			names = append(names, route.Name())
		}
	}
	return names
}

func TestEveryRouteTakesConstantTimeOrYields(t *testing.T) {
	if names := unaccounted(everyRoute(t)); len(names) > 0 {
		t.Errorf("%v must be Fast, or have router.Yields() and a line in longCommands", names)
	}

	r := router.New()
	ok := func(c *router.Context) error { return c.ReplyOK() }
	r.Handle("slow :group", ok)
	r.Handle("untried :group", ok, router.Yields())
	r.Handle("variadic :group *keys", ok, router.Flags(router.Fast))
	r.Handle("quick :group", ok, router.Flags(router.Fast))
	if got := unaccounted(r.Routes()); len(got) != 3 || slices.Contains(got, "quick") {
		t.Errorf("of the routes planted, the check found %v", got)
	}
}

// expand turns a command of longCommands into words, for collections of n members.
func expand(line string, n int) (words []string) {
	for word := range strings.FieldsSeq(line) {
		switch {
		case strings.Contains(word, "#"):
			words = append(words, numbered(n, strings.NewReplacer(",", " ", "WIDE", strings.Repeat("x", 1000)).Replace(word))...)
		case word == "N":
			words = append(words, strconv.Itoa(n-1))
		case word == "ALL":
			words = append(words, strconv.Itoa(n))
		case word == "HALF":
			words = append(words, strconv.Itoa(n/2))
		case word == "BIG":
			words = append(words, strings.Repeat("x", n<<10))
		case word == "OFFSET":
			words = append(words, strconv.Itoa(n<<13))
		case word == "LOOP":
			words = append(words, "for i = 1, "+strconv.Itoa(1000*n)+" do end")
		default:
			words = append(words, word)
		}
	}
	return words
}

func store(c *routertest.Client, n int, line string) {
	if strings.Contains(line, " log") {
		for _, id := range numbered(n, "#") {
			c.Do("xadd", "log", id, "f", "v")
		}
		c.Do("xgroup", "create", "log", "g", "0")
		c.Do("xreadgroup", "group", "g", "c", "streams", "log", ">")
	}
	for name, command := range map[string]string{
		"string": "set string BIG", "zeros": "setbit zeros OFFSET 0", "key": "mset key#,v", "list": "rpush list #",
		"hash": "hset hash #,v", "set": "sadd set #", "zset": "zadd zset 0,#", "keys": "mset key#,v", "scan": "mset key#,v",
	} {
		if strings.Contains(line, " "+name) || strings.HasPrefix(line, name+" ") && name != "set" {
			c.Do(expand(command, n)...)
		}
	}
}

// countSafePoints runs a command with a park at every safe point, and counts them.
func (s rig) countSafePoints(c *routertest.Client, words ...string) (count int) {
	s.t.Helper()
	for ok := true; ok; {
		_, ok = c.Receive()
	}
	s.setStepwise(true)
	c.Send(words...)
	for s.step() {
		count++
	}
	s.setStepwise(false)
	if reply, ok := c.Receive(); !ok || reply.Err() != nil {
		s.t.Fatalf("%.40q got %.200s", words[:min(len(words), 3)], reply)
	}
	return count
}

// expectGrowth checks that more work has more safe points.
func expectGrowth(t *testing.T, count func(s rig, c *routertest.Client, n int) int) {
	t.Helper()
	if raceDetector {
		t.Skip("one goroutine runs all of this, and the race detector makes it slow")
	}
	var counts []int
	for _, n := range []int{600, 2400} {
		s := newRig(t, newRouter())
		counts = append(counts, count(s, s.login("shop"), n))
	}
	if counts[1] < counts[0]+3 {
		t.Errorf("%d safe points, and %d for four times the work", counts[0], counts[1])
	}
}

func TestLongCommandsYield(t *testing.T) {
	t.Parallel()
	for line := range strings.SplitSeq(strings.TrimSpace(longCommands), "\n") {
		t.Run(line, func(t *testing.T) {
			expectGrowth(t, func(s rig, c *routertest.Client, n int) int {
				store(c, n, line)
				commands := strings.Split(line, ";")
				for _, first := range commands[:len(commands)-1] {
					c.Do(expand(first, n)...)
				}
				return s.countSafePoints(c, expand(commands[len(commands)-1], n)...)
			})
		})
	}
}

func TestOtherLongWorkYields(t *testing.T) {
	t.Parallel()
	source := func(n int) string { return "local x = 0 " + strings.Repeat("x = x + 1 ", 10*n) }
	library := func(n int) string {
		return "#!lua name=lib\nredis.register_function('f', function() " + source(n) + " end) --" + strings.Repeat("-", 100*n)
	}
	subscribed := func(subscribe string, command ...string) func(rig, *routertest.Client, int) int {
		return func(s rig, c *routertest.Client, n int) int {
			s.login("shop").Do(expand(subscribe+" c#", n)...)
			return s.countSafePoints(c, command...)
		}
	}
	fanOut := func(subscribe, publish string) func(rig, *routertest.Client, int) int {
		return func(s rig, c *routertest.Client, n int) int {
			for range n / 60 {
				s.login("shop").Do(subscribe, "news")
			}
			return s.countSafePoints(c, publish, "news", "x")
		}
	}
	for name, count := range map[string]func(s rig, c *routertest.Client, n int) int{
		"exec": func(s rig, c *routertest.Client, n int) int {
			c.Do("multi")
			for range n {
				c.Do("time")
			}
			return s.countSafePoints(c, "exec")
		},
		"restore": func(s rig, c *routertest.Client, n int) int {
			store(c, n, "dump hash")
			return s.countSafePoints(c, "restore", "out", "0", c.Do("dump", "hash").Text)
		},
		"script load": func(s rig, c *routertest.Client, n int) int { return s.countSafePoints(c, "script", "load", source(n)) },
		"function load": func(s rig, c *routertest.Client, n int) int {
			return s.countSafePoints(c, "function", "load", library(n))
		},
		"function list": func(s rig, c *routertest.Client, n int) int {
			c.Do("function", "load", library(n))
			return s.countSafePoints(c, "function", "list", "withcode")
		},
		"function dump": func(s rig, c *routertest.Client, n int) int {
			c.Do("function", "load", library(n))
			return s.countSafePoints(c, "function", "dump")
		},
		"function restore": func(s rig, c *routertest.Client, n int) int {
			c.Do("function", "load", library(n))
			return s.countSafePoints(c, "function", "restore", c.Do("function", "dump").Text, "replace")
		},
		"pubsub channels":      subscribed("subscribe", "pubsub", "channels", "none"),
		"pubsub shardchannels": subscribed("ssubscribe", "pubsub", "shardchannels", "none"),
		"publish to patterns":  subscribed("psubscribe", "publish", "none", "x"),
		"publish":              fanOut("subscribe", "publish"),
		"spublish":             fanOut("ssubscribe", "spublish"),
	} {
		t.Run(name, func(t *testing.T) { expectGrowth(t, count) })
	}
}
