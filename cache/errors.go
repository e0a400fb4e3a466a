package cache

import "errors"

// Where Redis has the same error, the text is Redis's, without the code word.
var (
	// ErrWrongType reports that a key holds another type of value.
	ErrWrongType = errors.New("Operation against a key holding the wrong kind of value")
	// ErrOOM reports a write that cannot fit, even after all that the policy
	// allows has been evicted. A server's command that has changed something may go
	// on past a limit, so as to finish, and gets it only far past. A write for
	// which the operating system has no memory gets it too.
	ErrOOM = errors.New("command not allowed when used memory > 'maxmemory'.")
	// ErrNotInteger reports a value that is not a 64-bit integer.
	ErrNotInteger = errors.New("value is not an integer or out of range")
	// ErrNotFloat reports text that does not spell a number.
	ErrNotFloat = errors.New("value is not a valid float")
	// ErrNaN reports a result that is not a number, or that is infinite and not a score.
	ErrNaN = errors.New("increment would produce NaN or Infinity")
	// ErrOverflow reports a sum that is not a 64-bit integer.
	ErrOverflow = errors.New("increment or decrement would overflow")
	// ErrTooLong reports a string that would be longer than [MaxStringLen].
	ErrTooLong = errors.New("string exceeds maximum allowed size (proto-max-bulk-len)")
	// ErrOffset reports a negative offset into a string.
	ErrOffset = errors.New("offset is out of range")
	// ErrIndex reports a position that a list does not have.
	ErrIndex = errors.New("index out of range")
	// ErrNoSuchKey reports that a key is absent, to a method that cannot create it.
	ErrNoSuchKey = errors.New("no such key")
	// ErrSameKey reports a copy or a move of a key onto itself.
	ErrSameKey = errors.New("source and destination objects are the same")
	// ErrDropped reports a write to a cache after [Cache.Drop] or [Pool.Close].
	ErrDropped = errors.New("the group has been dropped")
)

var (
	errOtherPool  = errors.New("the caches belong to different pools")
	errFieldAlone = errors.New("a field has no value")

	errFieldNotInteger error = &reworded{ErrNotInteger, "hash value is not an integer"}
	errFieldNotFloat   error = &reworded{ErrNotFloat, "hash value is not a float"}
	errInfiniteStep    error = &reworded{ErrNaN, "value is NaN or Infinity"}
	errScoreNaN        error = &reworded{ErrNaN, "resulting score is not a number (NaN)"}
)

// A reworded error is an exported one, in the words that Redis has for one type.
type reworded struct {
	cause error
	text  string
}

func (e *reworded) Error() string { return e.text }
func (e *reworded) Unwrap() error { return e.cause }
