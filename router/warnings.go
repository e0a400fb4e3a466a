package router

// This file logs, at the start, what is allowed and is probably a mistake.

import (
	"go.uber.org/zap"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/routing"
)

// warnOfHiddenRoutes finds two routes that one command can match in one dialect alone. Where
// that is so in both, one is a special case of the other, and is meant to be.
func (h *Host) warnOfHiddenRoutes() {
	byCommand := map[string][]*Route{}
	for _, route := range h.table.routes {
		command := route.command()
		for _, other := range byCommand[command] {
			if route.grouped == other.grouped || route.Is(Admin) && other.Is(Admin) { // which name settings, not data
				continue
			}
			inGroup := routing.Overlap(&route.forms[GroupDialect].Form, &other.forms[GroupDialect].Form)
			if inRedis := routing.Overlap(&route.forms[RedisDialect].Form, &other.forms[RedisDialect].Form); inRedis != inGroup {
				h.Logger().Warn("one of two routes hides the other from some commands, in one dialect only",
					zap.String("route", route.pattern), zap.String("other", other.pattern), zap.Bool("redis_dialect", inRedis))
			}
		}
		byCommand[command] = append(byCommand[command], route)
	}
}

// warnOfIdleLoaders is called once the groups have been loaded.
func (h *Host) warnOfIdleLoaders() {
	for _, name := range private.Of[groups.Registry]().IdleLoaders(h.groups) {
		h.Logger().Warn("a loader's group does not exist, so it loads nothing until that is added; declare it with respmux.Group",
			zap.String("group", name))
	}
}
