// Package lua compiles and runs Lua 5.1, within limits on time and memory. It has the
// libraries that Redis offers, and knows nothing of commands or servers.
//
// [Machine.Compile] parses a source into a tree (lexer.go, parser*.go), and turns the tree into
// instructions for a register machine (compile*.go). A [Machine] runs those (execute.go).
// A local variable that a closure captures lives in a cell of its own, so nothing points
// into a stack, and a coroutine is just another stack.
//
// Where the manual leaves something open, such as the order of next, the length of a
// table with holes or the text of an error, this package does what Redis's Lua does.
//
// Every allocation is charged before it is made (memory.go), and all work is counted in steps,
// so that the machine can poll its caller often (pieces.go).
//
// A Lua error is a Go panic that pcall recovers. A limit is another kind of panic, which
// only [Machine.Run] recovers.
package lua
