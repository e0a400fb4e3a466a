// Package script runs Lua: EVAL, EVALSHA, FCALL, their _RO forms, SCRIPT and FUNCTION.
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
// What is said here of scripts holds for functions too.
//
// # The language
//
// Scripts are Lua 5.1, with Redis 7.0's conversions and its libraries redis, coroutine,
// string, table, math, bit, struct, cjson and cmsgpack. Errors have Redis's texts and
// lines, and next and the operator # give its results. Globals and libraries are
// read-only. There are no files, processes or sockets, and as in patched releases of
// Redis no getfenv, setfenv or newproxy.
//
// Unlike Redis:
//   - Each run has its own random seed and its own settings of cjson, so that no script
//     changes another client's.
//   - There is no debugger, and no string.dump, whose result Redis cannot load either.
//   - redis.set_repl takes only REPL_ALL.
//   - Weak tables lose their entries only in collectgarbage, and its options "stop",
//     "restart", "setpause" and "setstepmul" change nothing that a script can see.
//   - The handler of xpcall runs after the stack has been unwound.
//
// Source is limited to 2 MiB, and the text of a raised error to 1 MiB. Calls are limited to 200,000 levels, and those through
// pcall, metamethods or library functions to 4,200.
//
// # Flags
//
// A function, and a script that begins with "#!lua", is judged as a whole before it runs.
// Unless its flags say otherwise it is refused wherever a write would be, and held by a
// pause. With no-writes it counts as a read, and cannot write or publish. With allow-oom it
// runs on a full group, and with allow-stale on a replica that serves no stale data.
// A script without that line is judged by each command that it calls.
//
// # Functions
//
// Function libraries are stored and replicated, and are read from Redis's snapshots and
// from a Redis primary. A server without this plugin keeps them too. An isolated group has
// its own, and its own scripts. The other groups share theirs, and a function runs with its
// caller's rights, so only a user who may use every group can load, restore or delete those.
//
// # Time
//
// A long script keeps only its own group waiting: see [router.Yields]. After
// busy-reply-threshold (or lua-time-limit) milliseconds, that group's clients are answered
// with BUSY. SCRIPT KILL or FUNCTION KILL ends the script unless it has written. An
// administrator can end a tenant's script even then, and GROUP KILL ends any.
//
// Unlike Redis, the server ends a script that has run for script-time-limit milliseconds (30
// seconds by default) even if it has written, so that no client can hold it for
// ever. That script is left half done: its writes so far stay, and the rest never
// happen. The client's error says so, and the log has a warning. To switch the
// limit off, set script-time-limit to 0, or [Options.TimeLimit] below 0. Then only
// those kills and SHUTDOWN NOSAVE stop a script that has written.
//
// The limit counts the script's own running time, and neither the time for which it was parked
// nor that for which the process was stopped. No pcall catches a kill or a limit. Library
// functions are interrupted too; a command that a script called is not. Library functions and the
// compiler yield as a script does, however long their input is.
//
// On a replica, a script that keeps the primary's changes waiting is ended after
// script-replica-delay milliseconds (1,000 by default), since they reach no group meanwhile.
// Scripts that follow each other share that time, but each may run for 20 ms. A change of role
// and a pause wait no longer either. With 0 they all wait for as long as the script runs.
//
// # Memory
//
// All that a script allocates is charged to its client beforehand, and so counts toward
// maxclientbytes and maxmemory-clients: its values and stacks, KEYS and ARGV, the words and
// replies of its commands, and the compiler's work, which takes up to 150 times the source for a
// moment. Garbage is charged too, until the script nears a limit and its garbage is found. A script
// that the limits have no room for ends with an OOM error. If it has written, it is left half done,
// and the error says so.
//
// A script is also ended once the values that it can reach take more than script-memory-limit,
// which can be raised to 1024gb. It may pass that limit by a quarter before that is noticed. What
// functions keep between calls counts toward every call of a function.
//
// Compiled scripts share script-cache-size, and as in Redis all clients share that
// cache. A script from SCRIPT LOAD stays until SCRIPT FLUSH; once such scripts fill
// the cache, SCRIPT LOAD refuses more. A script that came only by EVAL may be
// dropped, the least recently used first. EVALSHA then answers NOSCRIPT, so load
// the scripts that a transaction uses. Function libraries have as much room again.
//
// Scripts, libraries and the values that functions keep in their upvalues must also fit the
// group's part of maxmemory-clients: see [router.Host.ReserveGroup]. When they do not:
//   - scripts that came by EVAL are dropped, in the group that has the most of them;
//   - SCRIPT LOAD, FUNCTION LOAD and FUNCTION RESTORE get an OOM error, and EVAL does not cache;
//   - a call that leaves too much in upvalues succeeds, but the group's libraries then lose
//     those values, as they would in a restart. The log has a warning.
//
// These limits do not bound:
//   - what the script stores. Once it has written, it may take its group past its budget, so as
//     to finish. That has a limit of its own, which docs/memory.md gives;
//   - what it sends to the server's log with redis.log, at up to 4 KiB a call.
package script
