package executor_test

import (
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
)

func TestOrderOfTurns(t *testing.T) {
	for _, tc := range []struct {
		name    string
		clients []string // each sends its commands at once, in this order
		want    string
	}{
		{"earlier arrival first", []string{"W a 1", "W b 1", "W c 1"}, "abc"},
		{"earlier arrival first among tenants", []string{"W@x a 1", "W@y b 1", "W@z c 1", "W@w d 1"}, "abcd"},
		{"urgent first", []string{"W a 1", "!W b 1", "W c 1", "!W d 1"}, "bdac"},
		{"urgency does not reorder a connection", []string{"W a 1\n!W b 1", "W c 1", "!W d 1"}, "dabc"},
		{"a cheap pipeline is one turn", []string{"W a 1\nW b 1\nW c 1", "W d 1"}, "abcd"},
		{"a long pipeline yields", []string{"W a 60\nW b 60\nW c 60", "W d 1"}, "abdc"},
		{"a tenant's connections share its place", []string{"W@x a 100", "W@x b 100", "W@x c 100", "W@y d 100"}, "adbc"},
		{"time counts, not commands", []string{"W@x a 300\nW@x b 300", strings.Repeat("W@y c 100\n", 4)}, "acccbc"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t)
			for _, lines := range tc.clients {
				r.connect(lines, 1)
			}
			if got := r.start().traceOf(len(tc.want)); got != tc.want {
				t.Errorf("got %s, want %s", got, tc.want)
			}
		})
	}
}

func expectCount(t *testing.T, trace, label string, want int) {
	t.Helper()
	if got := strings.Count(trace, label); got < want*97/100 || got > want*103/100 {
		t.Errorf("%s ran %d times, want about %d: %s", label, got, want, trace)
	}
}

func TestTenantsShareTimeByWeightNotByConnections(t *testing.T) {
	r := newRig(t)
	r.engine.Weights = map[string]int{"heavy": 3}
	r.connect("W@heavy h 50", 1000)
	for range 20 {
		r.connect("W@light l 150", 50)
	}
	expectCount(t, r.start().traceOf(2000)[:1000], "h", 900) // 900×50 µs to 100×150 µs
}

func TestIdleTenantIsServedNextButHasNoCredit(t *testing.T) {
	r := newRig(t)
	r.engine.Commands["JOIN"] = func(*enginetest.Session, [][]byte) {
		r.spend("|", 100)
		r.connect("W@quiet q 100", 100)
	}
	r.connect("W@quiet q 100", 1)
	r.connect(strings.Repeat("W@loud l 100\n", 50)+"JOIN@loud", 1)
	for range 9 {
		r.connect("W@loud l 100", 100)
	}
	_, after, _ := strings.Cut(r.start().traceOf(1052), "|")
	if after[0] != 'q' {
		t.Errorf("the quiet tenant was not next: %s", after)
	}
	expectCount(t, after[:100], "q", 50)
}

func TestUrgentFloodDoesNotStarveData(t *testing.T) {
	r := newRig(t)
	for range 10 {
		r.connect("!W u 100", 100)
	}
	r.connect("W d 100", 1000)
	trace := r.start().traceOf(2000)
	expectCount(t, trace[:900], "d", 300)
	if first := strings.Index(trace, "d"); first != 10 {
		t.Errorf("data waited for %d turns, want 10", first)
	}
}

func TestEndlessUpkeepAndRequestsShareTheConsumer(t *testing.T) {
	r := newRig(t)
	r.engine.DueAt = 0
	r.engine.OnTick = func() {
		r.spend("t", 100)
		if len(r.trace) > 2000 {
			r.engine.DueAt = dispatch.Never
		}
	}
	r.connect("W d 100", 1000)
	expectCount(t, r.start().traceOf(1000)[:1000], "t", 250)
}
