package router

import (
	"fmt"
	"slices"

	"github.com/respmux/respmux/internal/request/routing"
)

// Info collects the fields of one section of INFO. It is valid during the call of
// the function given to [Router.AddInfo], which runs on the consumer.
type Info struct {
	fields [][2]string
	at     map[string]int

	command        *Context
	task           *task // nil if the command cannot be parked
	size, reserved int   // the bytes of the fields, and how many of those the client has been charged for
}

// Set adds a field, or replaces the value that an earlier reporter gave it. The
// value is printed as by [fmt.Sprint], but a bool as 1 or 0.
func (in *Info) Set(name string, value any) {
	var text string
	switch value := value.(type) {
	case string:
		text = value
	case bool:
		text = "0"
		if value {
			text = "1"
		}
	default:
		text = fmt.Sprint(value)
	}
	const fieldOverhead = 100
	in.size += len(name) + len(text) + fieldOverhead
	if i, ok := in.at[name]; ok {
		in.fields[i][1] = text
		return
	}
	in.at[name] = len(in.fields)
	in.fields = append(in.fields, [2]string{name, text})
}

// Yield is a point at which the command may be parked, if its route [Yields]. A reporter is parked
// nowhere else. Call it for each item of a long list, and expect the items to change meanwhile.
func (in *Info) Yield() {
	if unpaid := in.size - in.reserved; in.task != nil && unpaid >= leastWorking {
		if in.command.Reserve(unpaid) == nil {
			in.reserved = in.size
		} else {
			in.task = nil // only a command that is parked keeps its fields while others make more
		}
	}
	if t := in.task; t != nil {
		t.mayPark = true
		in.command.host.meter.Step() // which reads the clock only now and then
		t.mayPark = false
	}
}

type reporter struct {
	section string
	report  func(*Context, *Info)
}

// AddInfo has report add fields to a section of INFO, such as "stats". The
// section may be new.
func (r *Router) AddInfo(section string, report func(c *Context, info *Info)) {
	r.mustBeOpen()
	r.hooks.reporters = append(r.hooks.reporters, reporter{routing.Lower(section), report})
}

// InfoSections returns the sections that have been given to [Router.AddInfo].
func (h *Host) InfoSections() (sections []string) {
	for _, r := range h.hooks.reporters {
		if !slices.Contains(sections, r.section) {
			sections = append(sections, r.section)
		}
	}
	return sections
}

// Info returns the names and values in one section of INFO, as this client may
// see them. A route that [Yields] may be parked meanwhile.
func (c *Context) Info(section string) [][2]string {
	info := Info{at: map[string]int{}, command: c}
	if t := c.host.parking.task; t != nil && t.mayPark {
		info.task = t
	}
	for _, r := range c.host.hooks.reporters {
		if r.section == section {
			c.host.withoutParking(func() { r.report(c, &info) })
		}
	}
	return info.fields
}
