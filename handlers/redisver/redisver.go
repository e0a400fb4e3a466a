// Package redisver says which version of Redis the built-in commands follow.
package redisver

// Version returns what HELLO and INFO report, such as "7.4.1". Clients choose
// commands by it.
func Version() string { return "7.4.1" }
