// Package cache is the store behind respmux: keyspaces with Redis's value types,
// expiry to the millisecond, and memory budgets that hold.
//
// A [Cache] is one keyspace. The caches of a server share a [Pool], which owns
// their memory, their clock and their upkeep. Keys and values live outside the
// Go heap, and nothing here takes a lock: everything in this package is for one
// goroutine at a time. In a server that is the goroutine that runs handlers.
//
// # For a handler
//
// Most handlers need only these:
//
//   - strings: [Cache.Get], [Cache.Set], [Cache.SetUntil], [Cache.IncrBy];
//   - collections: [Cache.Hash], [Cache.List], [Cache.Members], [Cache.SortedSet],
//     [Cache.Stream];
//   - keys of any type: [Cache.Exists], [Cache.Delete], [Cache.ExpireAt];
//   - Go values of their own: [ValueType].
//
// To handle a whole value whatever its type, read an [Item] from [Cache.Peek] or
// [Cache.Scan], and write a [Value] with [Cache.Store].
//
// Within a command time stands still, nothing is evicted, and every slice that a
// cache has returned stays valid and unchanged, whatever is written meanwhile;
// [Cache.View] is the one exception. Such a slice must not be modified, and must
// be copied to be kept any longer. A cache copies what it stores. A method that
// returns an error has changed nothing; test the error with [errors.Is]. Times
// are in Unix milliseconds.
//
// # Collections
//
// A [Hash], [List], [Members], [SortedSet] or [Stream] is a handle on a key, whose slice
// must not change while the handle is in use. It sees changes made by any other
// means. If the key comes to hold another type the handle is empty, and adding
// to it fails with [ErrWrongType].
//
// One name means one thing in the first four. All yields everything, and Scan a part at
// a time. Sample yields different members at random, and Draw allows repeats.
// Remove takes out what it is given, Pop takes one and returns it, and PopN
// several. Positions are Redis's: 0 is the first, -1 the last, and a range
// includes both its ends.
//
// # For a server
//
// The rest is for a program that uses a pool with no server, and for a plugin that
// stores or replicates the work of commands. A handler should leave it alone:
//
//   - [Pool.SetNow] begins a command and [Pool.Settle] ends it; [Pool.Maintain]
//     runs between commands, and [Pool.Recycle] within a long one;
//   - [Pool.New], [Cache.Configure], [Cache.SetIndex] and [Cache.Drop] are called by
//     package groups, which keeps each group's settings in step with them;
//   - [Pool.Observe] reports every [Change], with an effect that [Cache.Apply] can
//     replay. With a [Snapshot] and a [Mode], that is all a log or a replica needs.
package cache
