// Package script runs Lua scripts: EVAL, EVALSHA, their _RO forms and SCRIPT.
// It is not one of the standard plugins, so that a program that leaves it out
// does not link Lua:
//
//	r.Install(script.Plugin(script.Options{}))
//
// A script is atomic. It runs in the group of its EVAL, for the same user, and
// calls any route that is not flagged [router.NoScript], in the Redis dialect.
// Nothing in it can wait: a blocking command times out at once, one that uses
// [router.Context.Defer] fails with [router.ErrCannotWait], and a miss in a
// group with a loader is nil, while the key is loaded for the next reader.
//
// # The language
//
// Scripts are Lua 5.1, with Redis 7.0's conversions and its libraries redis,
// string, table, math, bit, struct, cjson and cmsgpack. Globals and libraries
// are read-only, and each run has its own random seed. There are no files,
// processes or sockets.
//
// Unlike Redis, there is no coroutine, load, loadstring, gcinfo, string.dump,
// table.foreach, redis.acl_check_cmd or debugger, cjson has no settings, and
// redis.set_repl takes only REPL_ALL. The interpreter words its own errors,
// such as that for indexing nil, differently, and collectgarbage, which takes
// "collect" or "count", works on the whole process. Goto is a reserved word.
// The operator # honours __len, and of a table with holes gives the highest index.
//
// # Flags
//
// A script that begins with "#!lua" is judged as a whole before it runs. Unless its
// flags say otherwise it is refused wherever a write would be, and held by a pause.
// With no-writes it counts as a read, and cannot write or publish. With allow-oom it
// runs on a full group, and with allow-stale on a replica that serves no stale data.
// A script without that line is judged by each command that it calls.
//
// # Time
//
// After busy-reply-threshold (or lua-time-limit) milliseconds, other clients are
// answered with BUSY, and SCRIPT KILL ends the script unless it has written.
//
// Unlike Redis, the server ends a script after script-time-limit milliseconds (30
// seconds by default) even if it has written, so that no client can hold it for
// ever. That script is left half done: its writes so far stay, and the rest never
// happen. The client's error says so, and the log has a warning. To switch the
// limit off, set script-time-limit to 0, or [Options.TimeLimit] below 0. Then, as in
// Redis, only SHUTDOWN NOSAVE stops a script that has written.
//
// No pcall catches a kill or a limit. Library functions are interrupted too; a
// command that a script called is not.
//
// # Memory
//
// A script is ended once the live Go heap has grown by script-memory-limit, or if
// it would make a string of more than a quarter of that. This too can leave it
// half done; the limit can be raised to 1024gb. The heap is first sampled a
// millisecond into the run, and every millisecond from then on. It is the whole
// process's, so what other goroutines allocate meanwhile counts, and garbage that
// was there at the first sample is added room. A table index that is an integer
// below 2^26 takes an array that long, so one above a 32nd of the limit is an
// error. Source is limited to 512 KiB, 1,000 levels of nesting and some thousands
// of constants and functions. Calls are limited to 4,096 levels within each of 50
// nested pcalls.
//
// Compiled scripts share script-cache-size, and as in Redis all clients share that
// cache. A script from SCRIPT LOAD stays until SCRIPT FLUSH; once such scripts fill
// the cache, SCRIPT LOAD refuses more. A script that came only by EVAL may be
// dropped, the least recently used first. EVALSHA then answers NOSCRIPT, so load
// the scripts that a transaction uses.
//
// The memory limit does not bound:
//   - what is allocated before the first sample or between two, which may be one
//     string, one growth of a table, or one command's reply (the client's output
//     limit bounds that);
//   - KEYS and ARGV, which the limit on a request bounds;
//   - what the script stores. Once it has written, it may take its group up to
//     256 MiB past a limit, so as to finish;
//   - what it sends to the server's log with redis.log, at up to 4 KiB a call.
package script
