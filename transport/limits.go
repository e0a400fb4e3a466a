package transport

// Limits bound the memory that clients can make a server use. A zero field
// means its default. Sizes are in bytes.
type Limits struct {
	// WordSize bounds one word of a command. The default is 64 MiB.
	WordSize int
	// Words bounds the number of words in a command. The default is 1,048,576.
	Words int
	// InlineSize bounds the line of an inline command. The default is 64 KiB.
	InlineSize int
	// ClientInput bounds the memory of one client's commands that have not yet
	// run. A client that reaches it is slowed, and is disconnected only if it
	// is blocked or one command is that long. The default is 128 MiB.
	ClientInput int
	// ClientOutput bounds the output that one client has not yet read, and any
	// single reply but that of a command such as a pop, which has removed what it
	// returns. A client that reaches it is not served until it reads, and is
	// disconnected if messages are still pushed to it. The default is 128 MiB.
	ClientOutput int
	// Total bounds the memory of all clients together: their input and output, and what
	// plugins keep for them. Past it, the largest clients of the group that holds the most
	// are disconnected. The default is 512 MiB.
	Total int
}
