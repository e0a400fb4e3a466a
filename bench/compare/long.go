package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/respmux/respmux/bench/internal/load"
)

// A longCommand is one kind of work that takes Redis's whole server.
type longCommand struct {
	name     string
	commands func() []byte
	want     string // how the replies begin
	undo     []string
	// few marks those that are also run in the other settings.
	few bool
}

func one(words ...string) func() []byte { return func() []byte { return load.Encode(nil, words...) } }

// withMembers is a command followed by n members, each after prefix if that is not empty.
func withMembers(n int, prefix string, words ...string) func() []byte {
	return func() []byte {
		all := words
		for i := range n {
			if prefix != "" {
				all = append(all, prefix)
			}
			all = append(all, member(i))
		}
		return load.Encode(nil, all...)
	}
}

func member(i int) string { return strconv.Itoa(100_000_000 + i*7919%2_000_003) }

// longCommands work on what [longData] stores.
func longCommands(n int) []longCommand {
	count, array, del := fmt.Sprintf(":%d\r\n", n), fmt.Sprintf("*%d\r\n", n), []string{"UNLINK", "out"}
	size, many := strconv.Itoa(30*n), n/4
	transaction := func() []byte {
		commands := load.Encode(nil, "MULTI")
		for i := range many {
			commands = load.Encode(commands, "SADD", "out", member(i))
		}
		return load.Encode(commands, "EXEC")
	}
	copyThen := func(key string, words ...string) func() []byte {
		return func() []byte { return load.Encode(load.Encode(nil, "COPY", key, "out"), words...) }
	}
	script := func(source string) func() []byte { return one("EVAL", source, "0", strconv.Itoa(n)) }
	return append([]longCommand{
		{"SUNIONSTORE", one("SUNIONSTORE", "out", "set", "none"), count, del, true},
		{"SMEMBERS", one("SMEMBERS", "set"), array, nil, true},
		{"COPY", one("COPY", "set", "out"), ":1", del, true},
		{"a transaction of a quarter as many writes", transaction, "+OK", del, true},
		{"a script of as many writes", script("for i = 1, ARGV[1] do redis.call('SADD', 'out', i) end return 1"), ":1", del, true},
		{"SETRANGE at 30 bytes a member", one("SETRANGE", "out", size, "x"), ":", del, true},
		{"SINTERCARD", one("SINTERCARD", "2", "set", "set"), count, nil, false},
		{"SORT STORE", one("SORT", "set", "STORE", "out"), count, del, false},
		{"COPY, then SPOP of half", copyThen("set", "SPOP", "out", strconv.Itoa(n/2)), ":1", del, false},
		{"HGETALL", one("HGETALL", "hash"), "*", nil, false},
		{"LRANGE", one("LRANGE", "list", "0", "-1"), array, nil, false},
		{"ZRANGE WITHSCORES", one("ZRANGE", "zset", "0", "-1", "WITHSCORES"), "*", nil, false},
		{"ZUNIONSTORE", one("ZUNIONSTORE", "out", "2", "zset", "set"), count, del, false},
		{"COPY, then ZREMRANGEBYRANK", copyThen("zset", "ZREMRANGEBYRANK", "out", "1", "-1"), ":1", del, false},
		{"DUMP", one("DUMP", "hash"), "$", nil, false},
		{"KEYS", one("KEYS", "*"), "*", nil, false},
		{"SADD of a quarter as many arguments", withMembers(many, "", "SADD", "out"), ":", del, false},
		{"MGET of a quarter as many keys", withMembers(many, "", "MGET"), "*", nil, false},
		{"SET of 30 bytes a member", func() []byte { return load.Encode(nil, "SET", "out", strings.Repeat("x", 30*n)) }, "+OK", del, false},
		{"GET of that", one("GET", "string"), "$", nil, false},
		{"BITOP on that", one("BITOP", "NOT", "out", "string"), ":", del, false},
		{"a script that computes", script("local s = 0 for i = 1, ARGV[1] * 20 do s = s + i % 7 end return 1"), ":1", nil, false},
		{"a script that reads a list", script("return #redis.call('LRANGE', 'list', 0, ARGV[1] / 2)"), ":", nil, false},
	}, longLua(n)...)
}

// longData returns the commands that store collections of n members. With all it has every type,
// and as many keys; otherwise only the set.
func longData(n int, all bool) (commands []byte) {
	const batch = 1000
	for from := 0; from < n; from += batch {
		set, list, hash, zset, keys := []string{"SADD", "set"}, []string{"RPUSH", "list"}, []string{"HSET", "hash"}, []string{"ZADD", "zset"}, []string{"MSET"}
		for i := from; i < min(from+batch, n); i++ {
			m := member(i)
			set, list, hash, zset, keys = append(set, m), append(list, m), append(hash, m, "v"), append(zset, m, m), append(keys, m, "v")
		}
		commands = load.Encode(commands, set...)
		if all {
			for _, words := range [][]string{list, hash, zset, keys} {
				commands = load.Encode(commands, words...)
			}
		}
	}
	if all {
		commands = load.Encode(commands, "SETRANGE", "string", strconv.Itoa(30*n), "x")
	}
	return commands
}
