package routertest

import "github.com/respmux/respmux/internal/request/dispatch"

// A loop is a Server as the router sees it.
type loop struct{ *Server }

func (l loop) Post(fn func()) {
	l.mu.Lock()
	l.posted = append(l.posted, fn)
	l.mu.Unlock()
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l loop) Schedule(_ *dispatch.Tenant, job func()) { l.jobs = append(l.jobs, job) }

func (loop) Withhold(int64) {}

func (l loop) ServeOthers() {
	for _, c := range l.clients {
		c.step()
	}
}

// A hold is output that waits for a release.
type hold struct{ output map[*Client][]byte }

func (l loop) Hold() (release func()) {
	if len(l.holds) > 0 {
		for _, c := range l.clients {
			if !c.running {
				c.deliver() // what came before this hold does not wait for it
			}
		}
	}
	h := &hold{map[*Client][]byte{}}
	l.holds = append(l.holds, h)
	return func() {
		l.holds = l.holds[1:]
		for c, output := range h.output {
			c.received.Write(output)
		}
	}
}

func (l loop) BeforeOutput(fn func()) { l.beforeOutput = append(l.beforeOutput, fn) }

// AfterOutput is for callers in the process, of which there are none here.
func (l loop) AfterOutput(fn func(dropped bool)) { fn(false) }

func (l loop) endRound() {
	for len(l.beforeOutput) > 0 {
		fn := l.beforeOutput[0]
		l.beforeOutput = l.beforeOutput[1:]
		fn()
	}
}

func (l loop) DropHeld() {
	for _, c := range l.clients {
		if !c.running {
			c.deliver()
		}
	}
	for _, h := range l.holds {
		for c, output := range h.output {
			c.closing = c.closing || len(output) > 0
		}
		clear(h.output)
	}
}
