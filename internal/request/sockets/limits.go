package sockets

import (
	"errors"
	"fmt"

	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/transport"
)

// ValidateLimits reports the limits that cannot be used.
func ValidateLimits(limits transport.Limits) error {
	_, err := resolveLimits(limits)
	return err
}

// TotalLimit returns the limit on the memory of all clients together.
func TotalLimit(limits transport.Limits) int {
	resolved, _ := resolveLimits(limits)
	return resolved.Total
}

// resolveLimits fills in the defaults, and checks the limits against each other.
func resolveLimits(l transport.Limits) (executor.Limits, error) {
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
