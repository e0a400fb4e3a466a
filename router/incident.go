package router

// This file remembers who has held a group, or been refused in it.

import (
	"slices"
	"strconv"
	"time"

	"github.com/respmux/respmux/groups"
)

const (
	maxIncidents = 16
	leastHold    = time.Millisecond
	// Refusals that are further apart than this do not make one spell.
	refusalGap = time.Second
)

// An Incident sums up the times that one user's command has held a group or been refused in it.
type Incident struct {
	// Kind is "held", or else the limit that refused: "budget", "maxclients", "maxclientbytes" or
	// "maxmemory-clients". It is "disconnected" for a client that passed a limit on its memory.
	Kind    string
	User    string
	Command string // as [Route.Name], or "" if there was none
	Client  int64  // the ID of the latest
	Count   int64
	// Total and Longest are of the holds, or of the spells in which refusals came at least once a second.
	Total, Longest time.Duration
	Last           time.Time

	spell time.Duration
}

// GroupIncidents returns the 16 kinds of incident that a group has had most recently, the latest first.
// Holds of under a millisecond are left out.
func (h *Host) GroupIncidents(g *groups.Group) []Incident {
	if t := h.tenantOf(g); t != nil {
		return slices.Clone(t.incidents)
	}
	return nil
}

// noteIncident takes a hold's length, or 0 for a refusal. T and cn may be nil.
func (h *Host) noteIncident(t *tenant, kind string, cn *Conn, held time.Duration) {
	if t == nil {
		return
	}
	in, now := Incident{Kind: kind}, h.Now()
	if cn != nil {
		in.User = cn.User()
		if cn.last != nil {
			in.Command = cn.last.Name()
		}
	}
	i := slices.IndexFunc(t.incidents, func(old Incident) bool { return old.Kind == kind && old.User == in.User && old.Command == in.Command })
	if i >= 0 {
		in = t.incidents[i]
		t.incidents = slices.Delete(t.incidents, i, i+1)
	}
	if gap := now.Sub(in.Last); held == 0 && gap >= 0 && gap <= refusalGap {
		in.spell, in.Total = in.spell+gap, in.Total+gap
	} else {
		in.spell, in.Total = held, in.Total+held
	}
	in.Count, in.Longest, in.Last = in.Count+1, max(in.Longest, in.spell), now
	if cn != nil {
		in.Client = cn.id
	}
	t.incidents = slices.Insert(t.incidents[:min(len(t.incidents), maxIncidents-1)], 0, in)
}

// noteHold charges a parked task's time to each group that it has held.
func (t *task) noteHold(took time.Duration) {
	if took < leastHold {
		return
	}
	for _, c := range t.held {
		if name, err := t.host.Groups().Name(strconv.Itoa(c.Index())); err == nil {
			t.host.noteIncident(t.host.tenants[name], "held", t.conn, took)
		}
	}
}
