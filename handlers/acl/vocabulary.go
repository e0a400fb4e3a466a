package acl

import (
	"maps"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A vocabulary holds the names that command rules can use: the server's own, and
// all of Redis's, so that an ACL file carries over whichever plugins are installed.
type vocabulary struct {
	commands     map[string]bool // "get", "config" and "config|set"
	served       map[string]bool // those of them that the server has
	takesFirst   map[string]bool // the commands without subcommands, here or in Redis
	categories   []string
	allDatabases bool // see Options
}

func newVocabulary(routes []*router.Route) vocabulary {
	v := vocabulary{commands: map[string]bool{}, takesFirst: map[string]bool{}, categories: strings.Fields(redisCategories)}
	for _, route := range routes {
		v.add(route.Name())
		for _, category := range route.Categories() {
			v.categories = appendNew(v.categories, category)
		}
	}
	v.served = maps.Clone(v.commands)
	for line := range strings.Lines(redisSubcommands) {
		parent, subcommands, _ := strings.Cut(strings.TrimSpace(line), ":")
		for subcommand := range strings.FieldsSeq(subcommands) {
			v.add(parent + "|" + subcommand)
		}
	}
	for name := range v.commands {
		v.takesFirst[name] = !strings.Contains(name, "|") && !v.commands[name+"|help"]
	}
	for name := range strings.FieldsSeq(redisCommands) {
		v.add(name)
		v.takesFirst[name] = true
	}
	return v
}

func (v vocabulary) add(name string) {
	if name == "" {
		return
	}
	v.commands[name] = true
	if parent, _, ok := strings.Cut(name, "|"); ok {
		v.commands[parent] = true
		v.commands[parent+"|help"] = true
	}
}

// has reports whether name is a command, a subcommand, or "@" and a category.
func (v vocabulary) has(name string) bool {
	category, isCategory := strings.CutPrefix(name, "@")
	return v.commands[name] || isCategory && slices.Contains(v.categories, category)
}

// The names in Redis 7.0 to 7.4. Each command that has subcommands also has HELP.
const (
	redisCategories = `
	keyspace read write set sortedset list hash string bitmap hyperloglog geo stream pubsub admin fast slow blocking dangerous
	connection transaction scripting`

	redisCommands = `
	append asking auth bgrewriteaof bgsave bitcount bitfield bitfield_ro bitop bitpos blmove blmpop blpop brpop brpoplpush
	bzmpop bzpopmax bzpopmin copy dbsize debug decr decrby del discard dump echo eval eval_ro evalsha evalsha_ro exec
	exists expire expireat expiretime failover fcall fcall_ro flushall flushdb geoadd geodist geohash geopos georadius
	georadius_ro georadiusbymember georadiusbymember_ro geosearch geosearchstore get getbit getdel getex getrange getset
	hdel hello hexists hexpire hexpireat hexpiretime hget hgetall hincrby hincrbyfloat hkeys hlen hmget hmset hpersist
	hpexpire hpexpireat hpexpiretime hpttl hrandfield hscan hset hsetnx hstrlen httl hvals incr incrby incrbyfloat info
	keys lastsave lcs lindex linsert llen lmove lmpop lolwut lpop lpos lpush lpushx lrange lrem lset ltrim mget migrate
	monitor move mset msetnx multi persist pexpire pexpireat pexpiretime pfadd pfcount pfdebug pfmerge pfselftest ping
	psetex psubscribe psync pttl publish punsubscribe quit randomkey readonly readwrite rename renamenx replconf replicaof
	reset restore restore-asking role rpop rpoplpush rpush rpushx sadd save scan scard sdiff sdiffstore select set setbit
	setex setnx setrange shutdown sinter sintercard sinterstore sismember slaveof smembers smismember smove sort sort_ro
	spop spublish srandmember srem sscan ssubscribe strlen subscribe substr sunion sunionstore sunsubscribe swapdb sync
	time touch ttl type unlink unsubscribe unwatch wait waitaof watch xack xadd xautoclaim xclaim xdel xlen xpending xrange
	xread xreadgroup xrevrange xsetid xtrim zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard zinterstore
	zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore zrangestore zrank zrem
	zremrangebylex zremrangebyrank zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion
	zunionstore`

	redisSubcommands = `
	acl: cat deluser dryrun genpass getuser list load log save setuser users whoami
	client: caching getname getredir id info kill list no-evict no-touch pause reply setinfo setname tracking
	client: trackinginfo unblock unpause
	cluster: addslots addslotsrange bumpepoch count-failure-reports countkeysinslot delslots delslotsrange failover
	cluster: flushslots forget getkeysinslot info keyslot links meet myid myshardid nodes replicas replicate reset
	cluster: saveconfig set-config-epoch setslot shards slaves slots
	command: count docs getkeys getkeysandflags info list
	config: get resetstat rewrite set
	function: delete dump flush kill list load restore stats
	latency: doctor graph histogram history latest reset
	memory: doctor malloc-stats purge stats usage
	module: list load loadex unload
	object: encoding freq idletime refcount
	pubsub: channels numpat numsub shardchannels shardnumsub
	script: debug exists flush kill load
	slowlog: get len reset
	xgroup: create createconsumer delconsumer destroy setid
	xinfo: consumers groups stream`
)
