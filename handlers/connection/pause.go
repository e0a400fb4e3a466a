package connection

import (
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

type pauseMode int

const (
	pauseNone pauseMode = iota
	pauseWrites
	pauseAll
)

// pause is the state of CLIENT PAUSE.
type pause struct {
	paused       pauseMode
	until        time.Time
	stopTimer    func()
	resumeWrites func()
	postponed    []*router.Suspension // in order of arrival
}

func parsePause(word []byte) (time.Duration, error) {
	ms, err := router.ParseInt(word)
	switch {
	case err != nil:
		return 0, errors.New("timeout is not an integer or out of range")
	case ms < 0:
		return 0, errors.New("timeout is negative")
	}
	return time.Duration(min(ms, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond, nil
}

// startPause never shortens or weakens a pause that is under way.
func (p *pause) startPause(c *router.Context) error {
	mode := pauseAll
	if word := c.String("mode"); strings.EqualFold(word, "write") {
		mode = pauseWrites
	} else if c.Has("mode") && !strings.EqualFold(word, "all") {
		return errors.New("CLIENT PAUSE mode must be WRITE or ALL")
	}
	length := router.Value[time.Duration](c, "milliseconds")
	c.Host().AwaitWriters() // first, since another client may begin a pause meanwhile
	if p.paused != pauseNone {
		p.stopTimer()
		length = max(length, p.until.Sub(c.Now()))
	} else {
		p.resumeWrites = c.Host().PauseWrites()
	}
	p.paused, p.until, p.stopTimer = max(p.paused, mode), c.Now().Add(length), c.Host().After(length, p.endPause)
	return c.ReplyOK()
}

func (p *pause) unpause(c *router.Context) error {
	if p.paused != pauseNone {
		p.stopTimer()
		p.endPause()
	}
	return c.ReplyOK()
}

func (p *pause) endPause() {
	p.resumeWrites()
	for _, s := range p.postponed {
		s.Retry()
	}
	*p = pause{}
}

func (p *pause) postpone(c *router.Context) (err error) {
	kind := c.Conn().Kind()
	if !c.CanWait() || kind == router.ReplicaConn || kind == router.PrimaryConn || !p.holds(c.Route()) {
		return nil
	}
	var s *router.Suspension
	s, err = c.Suspend(func() {
		p.postponed = slices.DeleteFunc(p.postponed, func(other *router.Suspension) bool { return other == s })
	})
	if err == nil {
		p.postponed = append(p.postponed, s)
	}
	return err
}

// holds reports whether a pause of all commands applies to a route. An administrator
// can always log in and end it. The router itself holds writes.
func (p *pause) holds(route *router.Route) bool {
	return p.paused == pauseAll && route.Name() != "client|unpause" && !route.Is(router.NoAuth)
}
