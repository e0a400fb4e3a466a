package router

import (
	"errors"
	"fmt"
	"github.com/respmux/respmux/internal/request/routing"
	"runtime/debug"
	"strings"

	"github.com/respmux/respmux/cache"
)

// An Error is an error reply. A handler may return any error, which is sent
// with the code ERR; it returns an Error to choose another code. [Context.Call]
// and the server's Do return error replies as this type.
type Error struct {
	Code    string // the first word, such as "WRONGTYPE"
	Message string
}

// Errorf returns an [Error] with the given code and a formatted message.
func Errorf(code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Error returns the reply as the client sees it.
func (e *Error) Error() string {
	if e.Message == "" {
		return e.Code
	}
	return e.Code + " " + e.Message
}

// Is reports whether a handler that returned target, or wrapped it with a
// detail after a colon, would have sent this reply. It makes [errors.Is] work
// on errors that have been through the protocol.
func (e *Error) Is(target error) bool {
	detail, ok := strings.CutPrefix(e.Error(), errorText(target))
	return ok && (detail == "" || detail[0] == ':' || detail[0] == ';')
}

var (
	// ErrSyntax is Redis's error for words that do not fit a command.
	ErrSyntax = routing.ErrSyntax
	// ErrCannotWait is the error for a command that would have to wait where it
	// cannot. See [Context.CanWait].
	ErrCannotWait = errors.New("this command has to wait, which it cannot do inside a transaction, a script or another command")
)

// ErrorCode returns the first word of the reply that a client gets when a handler
// returns err, which must not be nil: the code of the [Error] that it is or wraps,
// WRONGTYPE or OOM for those errors of a cache, and otherwise ERR.
func ErrorCode(err error) string {
	switch e, ok := errors.AsType[*Error](err); {
	case ok:
		return e.Code
	case errors.Is(err, cache.ErrWrongType):
		return "WRONGTYPE"
	case errors.Is(err, cache.ErrOOM):
		return "OOM"
	}
	return "ERR"
}

// errorText returns the reply for err, code first.
func errorText(err error) string {
	text := err.Error()
	if e, ok := errors.AsType[*Error](err); ok {
		if strings.HasPrefix(text, e.Error()) || strings.HasPrefix(text, e.Code+" ") {
			return text
		}
		text = strings.Replace(text, e.Error(), e.Message, 1)
	}
	return ErrorCode(err) + " " + text
}

// A fault is a mistake in a handler or hook. The client learns its kind, and
// the log the rest.
type fault struct {
	what  string
	value string // what was given to panic
	stack []byte
}

func newFault(what string, value any) *fault {
	return &fault{what: what, value: fmt.Sprint(value), stack: debug.Stack()}
}

func (f *fault) Error() string { return "internal error: " + f.what }

// A refusal is panicked by a method that has no error to return, to end the
// command with an ordinary error.
type refusal struct{ err error }
