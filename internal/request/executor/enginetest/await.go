package enginetest

import (
	"testing"
	"time"
)

// Patience is how long a test waits for what should take no time.
const Patience = 30 * time.Second

// Await waits until a condition holds, or fails the test.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	poll := time.NewTicker(time.Millisecond)
	defer poll.Stop()
	for end := time.Now().Add(Patience); !condition(); <-poll.C {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
