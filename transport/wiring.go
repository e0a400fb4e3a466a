package transport

import (
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/sockets"
)

// wiring is what package respmux reaches through the door in [Limits].
type (
	wiring struct{}
	door   = private.Door[wiring]
)

// Validate reports the limits that cannot be used.
func (wiring) Validate(limits Limits) error {
	_, err := limits.resolve()
	return err
}

// Listen binds every endpoint, or none. If one fails, the error is a
// [*sockets.ListenError]. Clients wait until the server's Serve.
func (wiring) Listen(exec *executor.Executor, config sockets.Config, limits Limits) (sockets.Server, error) {
	s, err := listen(exec, config, limits)
	if err != nil {
		return nil, err
	}
	return s, nil
}
