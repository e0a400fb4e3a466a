// Package router turns patterns and handlers into commands.
//
//	r := router.New()
//	r.Handle("visit :group :page<key> [by :n<int>]", func(c *router.Context) error {
//		total, err := c.Cache().IncrBy(c.Bytes("page"), c.IntOr("n", 1))
//		if err != nil {
//			return err
//		}
//		return c.ReplyInt(total)
//	}, router.Writes(), router.Summary("Count visits to a page."))
//
// That registration is all there is to a command: its errors, its replies in
// both protocols and its entry in COMMAND DOCS follow from it.
//
// One goroutine, the consumer, runs every handler and hook. A handler is
// therefore atomic and takes no lock, and for the same reason must not block:
// slow work goes through [Context.Defer], and a long command [Yields]. Slices from a
// [Context] or a cache are borrowed. Copy what must outlive the command.
//
// # Patterns
//
//	config set          literal words, in any ASCII letter case
//	:name               one word, of any bytes
//	:n<int> :x<float>   one word, converted; also <size>, and see AddType
//	:side<left|right>   one of some words
//	:k<key>             one word that names a key
//	:group              a group's name; the Redis dialect leaves it out
//	*rest  *keys<key>   the remaining words, one or more; [*rest] for any number
//	(:field :value)...  one or more tuples
//	[nx|xx] [ex :s<int>]
//	                    optional clauses, in any order; alternatives exclude
//	                    each other, and a repeated clause's last value counts
//	[:count<int> [withvalues]]
//	                    a clause that begins with a parameter keeps its place
//
// Where several routes match, the first word at which they differ decides: a
// literal beats a parameter, which beats a catch-all. The order of registration
// never matters.
//
// # For a handler
//
// Most commands need only these:
//
//   - registering: [Router.Handle], with [Writes] and [Summary];
//   - reading the words: [Context.Bytes], [Context.Int], [Context.Has], [Context.List];
//   - the data: [Context.Cache];
//   - answering: [Context.ReplyInt] and the other Reply methods, [Context.Reply] for a
//     nested reply, and [Errorf];
//   - waiting: [Context.Defer] for slow work, and [Context.Wait] for a key.
//
// # For a plugin
//
// A [Plugin] can also add settings ([Router.AddSetting]), types of value
// ([Router.AddValueType]), middleware ([Router.Use]), periodic work ([Router.Every]) and hooks
// such as [Router.OnRemove] and [Router.OnLoaded]. Outside a command it reaches the server
// through the [Host], and from another goroutine with [Host.Post].
//
// # For a server's plumbing
//
// The rest is public so that the plugins for users, transactions, storage, replication
// and clusters can be replaced. Other code should leave it alone:
//
//   - the server's state: [Host.BeginLoad], [Host.SetReplica], [Host.PauseWrites],
//     [Host.BeginShutdown] and [Drainer];
//   - the order of changes: [Host.OnCommit], [Host.BeforeCommit], [Host.WhenCommitted],
//     [Host.BeforeReplies], [Host.AwaitWriters] and [Host.OnPark];
//   - what a client may do: [Router.Guard], [Rights] and [Router.OnJoin];
//   - the interfaces that such plugins find with [FindPlugin], such as [Authenticator],
//     [Storage] and [Replicator].
package router
