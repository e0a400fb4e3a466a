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
}

// Set adds a field, or replaces the value that an earlier reporter gave it. The
// value is printed as by [fmt.Sprint], but a bool as 1 or 0.
func (in *Info) Set(name string, value any) {
	text := fmt.Sprint(value)
	if yes, ok := value.(bool); ok {
		text = "0"
		if yes {
			text = "1"
		}
	}
	if i, ok := in.at[name]; ok {
		in.fields[i][1] = text
		return
	}
	in.at[name] = len(in.fields)
	in.fields = append(in.fields, [2]string{name, text})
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
// see them.
func (c *Context) Info(section string) [][2]string {
	info := Info{at: map[string]int{}}
	for _, r := range c.host.hooks.reporters {
		if r.section == section {
			c.host.withoutParking(func() { r.report(c, &info) })
		}
	}
	return info.fields
}
