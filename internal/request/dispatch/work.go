package dispatch

import (
	"errors"

	"github.com/respmux/respmux/groups"
)

// Work is one unit of work in one group, for a caller in this process.
type Work struct {
	Group string
	Run   func(*groups.Group) error
	Write bool
	Long  bool // it may take more than a turn, so it must be able to yield
	// Impatient has it fail with [ErrDeclined] wherever it would wait or be refused.
	Impatient bool
}

// ErrDeclined reports that impatient work has not run.
var ErrDeclined = errors.New("the work was declined")

// ErrNotStored reports that the reply to some work was dropped, as a client's would have been.
var ErrNotStored = errors.New("the log has failed, so the change may or may not be kept")
