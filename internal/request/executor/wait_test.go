package executor_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/request/executor/enginetest"
)

func TestATurnKnowsHowLongItWaited(t *testing.T) {
	r := newRig(t)
	var waits []time.Duration
	r.engine.Commands["WAITED"] = func(s *enginetest.Session, _ [][]byte) {
		waits = append(waits, s.Turn.Waited)
		r.spend("w", 200) // which ends the turn
	}
	r.start().atOnce(func() {
		r.spend("-", 1000) // before the requests arrive
		r.connect("WAITED", 2)
		r.spend("-", 30) // while they are in the inbox
		r.connect("WAITED", 1)
	})
	r.traceOf(3)
	if got, want := fmt.Sprint(waits), "[30µs 200µs 200µs]"; got != want {
		t.Errorf("the turns waited %s, want %s", got, want)
	}
}
