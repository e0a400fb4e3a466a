package script

import (
	"testing"
	"time"
)

const ms = time.Millisecond

func TestOnlyAScriptsOwnTimeCounts(t *testing.T) {
	// A step is the time between two polls: how long it took, and how much of that the script was
	// parked and the process ran.
	type step struct{ took, parked, ran time.Duration }
	for name, tt := range map[string]struct {
		steps []step
		want  time.Duration
	}{
		"running":                       {[]step{{ms, 0, ms}, {15 * ms, 0, 15 * ms}, {15 * ms, 0, 15 * ms}}, 31 * ms},
		"parked":                        {[]step{{ms, 0, ms}, {901 * ms, 900 * ms, 901 * ms}}, 2 * ms},
		"a slow command":                {[]step{{20 * ms, 0, 20 * ms}, {900 * ms, 0, 900 * ms}}, 920 * ms},
		"stopped at once":               {[]step{{2200 * ms, 0, 0}}, longStep},
		"stopped later":                 {[]step{{20 * ms, 0, 20 * ms}, {2200 * ms, 0, ms}, {ms, 0, ms}}, 21*ms + longStep},
		"stopped after busy neighbours": {[]step{{5001 * ms, 5000 * ms, 5001 * ms}, {2200 * ms, 0, 0}}, ms + longStep},
	} {
		var clock stopwatch
		var elapsed, got time.Duration
		used := time.Hour
		for _, s := range tt.steps {
			elapsed, clock.parked, used = elapsed+s.took, clock.parked+s.parked, used+s.ran
			got = clock.read(elapsed, func() time.Duration { return used })
		}
		if got != tt.want {
			t.Errorf("%s: got %v, want %v", name, got, tt.want)
		}
	}
}

func TestASeriesOfScriptsSharesTheReplicasDelay(t *testing.T) {
	d, now := replicaDelay{limit: time.Second}, time.Unix(1000, 0)
	// allowed returns for how long a script that begins after a pause may keep the primary waiting.
	allowed := func(pause, length time.Duration) (running time.Duration) {
		now = now.Add(pause)
		for r := new(run); running < length && d.check(r, now, running) == nil; running += ms {
			now = now.Add(ms)
		}
		return running
	}
	for i, tt := range []struct{ pause, length, want time.Duration }{
		{0, 900 * ms, 900 * ms},
		{0, 900 * ms, 102 * ms},
		{0, 900 * ms, 21 * ms},
		{0, 5 * ms, 5 * ms},
		{time.Minute, time.Minute, time.Second},
	} {
		if got := allowed(tt.pause, tt.length); got != tt.want {
			t.Errorf("script %d ran for %v, want %v", i, got, tt.want)
		}
	}
}
