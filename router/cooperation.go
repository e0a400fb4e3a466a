package router

import "slices"

// This file is what plugins, and the server, expect of other plugins. Each interface is
// found with [FindPlugin] and called on the consumer. A plugin that provides one should
// have the compiler check it, since a plugin that is not found is simply not asked:
//
//	var _ router.Authenticator = (*plugin)(nil)
//
// See also [Storage] and [Replicator].

// An Authenticator is a plugin that has users. HELLO, CLIENT KILL and the limit on
// clients ask it about them.
type Authenticator interface {
	// LogIn makes the connection the user's, or returns the error to send to the client.
	LogIn(conn *Conn, user, password string) error
	// IsAdmin reports whether the connection has logged in as a user who may
	// administer the server.
	IsAdmin(conn *Conn) bool
	// HasUser reports whether a user exists.
	HasUser(name string) bool
}

// A PasswordEnforcer is a plugin that can make every client give a password. A server
// asks it before listening on an address that other machines can reach.
type PasswordEnforcer interface {
	// RequirePasswords returns an error if a client could get in without a password.
	// Otherwise the plugin must refuse any later change that would allow that. It may
	// be called more than once, and before the plugin's Start.
	RequirePasswords(h *Host) error
}

// A RightsInspector is a plugin that can describe the [Rights] that it has given.
// Without one, a client whose rights limit its groups or keys cannot be a replica.
type RightsInspector interface {
	// ReadsEverything reports whether rights allow reading every key of every group.
	ReadsEverything(rights *Rights) bool
}

// A PermissionChecker is a plugin that limits the commands that users may run.
type PermissionChecker interface {
	// Permits reports whether c's user may run a command in c's group. Unlike
	// [Context.Check] it asks no other guard, and logs no denial.
	Permits(c *Context, cmd *Command) bool
}

// A SubscriptionChecker is a plugin that has subscribers. A plugin that changes a
// client's rights asks it whether the client must be disconnected.
type SubscriptionChecker interface {
	// CheckSubscriptions returns an error if the client has a subscription that its
	// rights no longer allow.
	CheckSubscriptions(conn *Conn) error
}

// A MessageRelay is a plugin that passes published messages on to other servers.
type MessageRelay interface {
	// RelayMessage is given each message that Go code publishes. It is not given those
	// of commands, which the plugin can see with [Router.Observe] and [Publishes].
	RelayMessage(channel, message []byte)
}

// An Interrupter is a plugin whose commands can hold the consumer for a long time.
type Interrupter interface {
	// Interrupt makes the plugin's running and parked commands end soon. SHUTDOWN NOSAVE
	// calls it once one has called [Context.ServeOthers].
	Interrupt()
}

// A ShutdownSaver is a plugin that saves data when a client sends SHUTDOWN. It is not
// asked if it is also a [Drainer], which covers every way of stopping the server.
type ShutdownSaver interface {
	// BeforeShutdown is given the command's option as mode: "save", "nosave" or "". It
	// must call done, at once or later, with an error if the server must not stop.
	BeforeShutdown(c *Context, mode string, done func(error))
}

// A LoadNotifier is a plugin that loads stored data at the start. A replica waits for
// it, so that the stored data does not overwrite the primary's.
type LoadNotifier interface {
	// OnLoaded has fn run on the consumer once the data has been loaded, or soon if it
	// already has. It may be called before the plugin's Start.
	OnLoaded(h *Host, fn func())
}

// SetDefault adds a field unless another reporter sets it, whether that reporter was
// added earlier or later.
func (in *Info) SetDefault(name string, value any) {
	if _, ok := in.at[name]; !ok {
		in.Set(name, value)
	}
}

// flagsOfCommand returns the flags that one of Redis's commands always has, so that
// other plugins recognise a program's own route for it even if that declares none.
func flagsOfCommand(name string) Flag {
	switch name {
	case "sort", "sort_ro":
		return IndirectKeys
	case "exec":
		return RunsTransaction
	case "publish", "spublish":
		return Publishes
	case "auth":
		return LogsIn
	}
	return 0
}

// A KeyForgetter is a plugin that keeps state about keys, such as watches. A cluster tells each one
// when some keys have become another server's.
type KeyForgetter interface {
	// ForgetKeys ends all that depends on the keys, in any group, for which gone is true.
	ForgetKeys(gone func(key []byte) bool)
}

// orderReplicator moves a [Replicator] that precedes the [Storage] to just after it.
// The storage must stop later, since it stores the replicator's final position.
func orderReplicator(plugins []installed) {
	replicator, storage := indexOfPlugin[Replicator](plugins), indexOfPlugin[Storage](plugins)
	if replicator >= 0 && replicator < storage {
		moved := plugins[replicator]
		copy(plugins[replicator:], plugins[replicator+1:storage+1])
		plugins[storage] = moved
	}
}

func indexOfPlugin[T any](plugins []installed) int {
	return slices.IndexFunc(plugins, func(p installed) bool {
		_, ok := p.Plugin.(T)
		return ok
	})
}
