package server

import (
	"fmt"
	"strconv"

	"github.com/respmux/respmux/router"
)

// memoryStats gives, under Redis's names, those of its figures that have a meaning here.
func memoryStats(c *router.Context) error {
	if err := checkHome(c); err != nil {
		return err
	}
	info := map[string]int64{}
	for _, field := range c.Info("memory") {
		info[field[0]], _ = strconv.ParseInt(field[1], 10, 64) // only the numbers are wanted
	}
	type figure struct {
		name  string
		value int64
	}
	used := info["used_memory"]
	figures := []figure{
		{"peak.allocated", info["used_memory_peak"]}, {"total.allocated", used}, {"clients.normal", info["mem_clients_normal"]},
		{"lua.caches", info["used_memory_scripts"]}, {"dataset.bytes", info["used_memory_dataset"]},
	}
	var keys, bytes int64
	for _, g := range c.Groups() {
		c.Yield()
		if g.Dropped() {
			continue
		}
		if s := g.Cache().Stats(); s.Keys > 0 {
			keys, bytes = keys+s.Keys, bytes+s.Bytes
			figures = append(figures, figure{fmt.Sprintf("dataset.db%d.bytes", c.Conn().IndexOf(g)), s.Bytes})
		}
	}
	figures = append(figures, figure{"keys.count", keys}, figure{"keys.bytes-per-key", bytes / max(keys, 1)})

	w := c.Reply()
	w.Map(len(figures) + 1)
	for _, f := range figures {
		w.String(f.name)
		w.Int(f.value)
	}
	w.String("peak.percentage")
	w.Float(100 * float64(used) / float64(max(info["used_memory_peak"], 1)))
	return nil
}

// listModules finds none, since no module of Redis's can be loaded. Plugins are not listed,
// because clients take a name here for a promise of that module's commands.
func listModules(c *router.Context) error {
	c.Reply().Array(0)
	return nil
}
