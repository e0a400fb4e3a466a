// Package server serves the commands that describe and configure the server:
// COMMAND, INFO, CONFIG, TIME and SHUTDOWN. What they show comes from the routes,
// settings and INFO sections that all plugins have registered.
package server

import (
	"crypto/rand"
	"encoding/hex"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// Plugin returns the server commands.
func Plugin() router.Plugin { return &plugin{groupPeaks: map[*groups.Group]int64{}} }

type plugin struct {
	started       time.Time
	runID         string
	connections   int64
	peakMemory    int64
	startupMemory int64 // resident
	groupPeaks    map[*groups.Group]int64
	meter         meter
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	r.Handle("memory stats", memoryStats, router.Fallback(), router.DeniedBy("info"), router.Summary("Report how memory is used."))
	r.Handle("module list", listModules, router.Fallback(), router.Flags(router.Admin), router.Summary("List the Redis modules, of which there are none."))

	r = r.Sub("", router.Flags(router.WhileLoading))
	installCommand(r.Sub("command", router.Categories("connection")))
	p.installConfig(r.Sub("config", router.Flags(router.Admin|router.CrossesGroups)))
	p.installInfo(r)
	installShutdown(r)
	installTime(r.Sub("", router.Fallback())) // gives way to TimePlugin, and to a program's own route
}

func (p *plugin) Start(h *router.Host) error {
	var id [20]byte
	_, err := rand.Read(id[:])
	p.started, p.runID = h.Now(), hex.EncodeToString(id[:])
	p.startupMemory, _ = residentBytes() // it is reported only where it can be read
	p.meter.start(h)
	return err
}
