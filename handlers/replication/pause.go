package replication

// This file keeps the offset still during a pause. The router holds all changes to
// keys. That leaves the messages of Go code, and the settings of groups, which
// CONFIG SET may change at any time: they join the stream when the pause ends.

import "github.com/respmux/respmux/handlers/internal/journal"

// settingsUnit is how a unit begins that only gives a group its settings.
// isSettings reports whether a unit is one command that changes a group's settings.
func isSettings(unit journal.Unit) bool {
	words, n, _ := journal.Parse(nil, unit.Bytes)
	return n > 0 && is(words[0], groupCommand)
}

// holdSettings reports whether it has kept a unit for the end of a pause. If it has
// not, the unit may be sent.
func (p *plugin) holdSettings(unit journal.Unit) bool {
	switch {
	case !p.host.Paused():
		p.releaseHeld() // which this unit may rely on
	case isSettings(unit):
		p.hold(unit.Bytes)
		return true
	}
	return false
}

func (p *plugin) hold(commands []byte) {
	if len(p.held) == 0 {
		p.host.WhenReady(p.releaseHeld)
	}
	p.held = append(p.held, commands...)
}

func (p *plugin) releaseHeld() {
	if len(p.held) == 0 {
		return
	}
	if p.recording {
		p.extend(p.held)
		p.written = p.history.end
	}
	p.held = nil
}
