package dispatch

import "time"

// A Stopwatch is a cheaper [Now] for one goroutine, to time each command with.
// Reading the clock waits for all earlier instructions, and is a fifteenth of a
// pipelined GET. So for some microseconds after a reading, a Stopwatch goes by the
// processor's counter instead. However the counter behaves, it is never more than
// 66 µs from the clock, and it never runs backwards. The zero value is ready.
type Stopwatch struct {
	latest, origin reading // origin begins the period that will give the next rate
	rate           uint64  // nanoseconds in reach counts; 0 while it is not known
	last           Time
}

type reading struct {
	at    Time
	count uint64
}

const (
	reach      = 1 << 16 // counts after a reading of the clock
	ratePeriod = 100 * time.Millisecond
)

// Now returns the time.
func (s *Stopwatch) Now() Time { return s.time(counter(), Now) }

func (s *Stopwatch) time(count uint64, clock func() Time) Time {
	counts := count - s.latest.count
	if counts >= reach || s.rate == 0 {
		s.read(reading{clock(), count})
		counts = 0
	}
	s.last = max(s.last, s.latest.at+Time(counts*s.rate/reach))
	return s.last
}

func (s *Stopwatch) read(r reading) {
	s.latest = r
	if period := r.at.Sub(s.origin.at); period >= ratePeriod {
		s.rate = 0
		if counts := r.count - s.origin.count; counts >= uint64(period) { // 1 GHz or more
			s.rate = uint64(period) / (counts / reach)
		}
		s.origin = r
	}
}
