package transport

import (
	"errors"
	"fmt"

	"github.com/respmux/respmux/internal/request/executor"
)

// Limits bound the memory that clients can make a server use. A zero field
// means its default. Sizes are in bytes.
type Limits struct {
	door //lint:ignore U1000 package private opens it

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
	// Total bounds the input and output of all clients together. Past it, the
	// clients with the most are disconnected. The default is 512 MiB.
	Total int
}

func (l Limits) resolve() (executor.Limits, error) {
	var errs []error
	or := func(name string, value, fallback int) int {
		if value < 0 {
			errs = append(errs, fmt.Errorf("limit %s is %d: it must be positive, or 0 for the default of %d", name, value, fallback))
		}
		if value <= 0 {
			return fallback
		}
		return value
	}
	limits := executor.Limits{
		WordSize:   or("WordSize", l.WordSize, 64<<20),
		Words:      or("Words", l.Words, 1<<20),
		InlineSize: or("InlineSize", l.InlineSize, 64<<10),
		Input:      or("ClientInput", l.ClientInput, 128<<20),
		Output:     or("ClientOutput", l.ClientOutput, 128<<20),
		Total:      or("Total", l.Total, 512<<20),
	}
	if l.WordSize > limits.Input {
		errs = append(errs, fmt.Errorf("limit WordSize is %d, but no command can be longer than ClientInput, %d: raise that too", l.WordSize, limits.Input))
	}
	if most := max(l.ClientInput, l.ClientOutput); most > limits.Total {
		errs = append(errs, fmt.Errorf("the limit for one client is %d, but Total, for all clients, is %d: raise that too", most, limits.Total))
	}
	return limits, errors.Join(errs...)
}
