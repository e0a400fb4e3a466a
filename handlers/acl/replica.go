package acl

import (
	"slices"

	"github.com/respmux/respmux/router"
)

// ReadsEverything implements [router.RightsInspector]. It reports whether rights are those
// of a user who may be sent every key of every group.
func (p *plugin) ReadsEverything(rights *router.Rights) bool {
	for _, u := range p.users {
		if u.rights == rights {
			return u.hasAllGroups() && u.selectors[0].readsAllKeys() || u.isMeantForReplicas()
		}
	}
	return false
}

// isMeantForReplicas reports whether the user has the form that Redis recommends,
// "+psync +replconf +ping". Naming the command grants all that it sends, unless
// other rules keep the user to some groups or keys. A category never does.
func (u *user) isMeantForReplicas() bool {
	categories := []string{"admin", "slow", "dangerous"}
	return !u.isTenant() && slices.ContainsFunc(u.selectors, func(s selector) bool {
		named := s.grantsByName(subject{name: "psync", categories: categories}) || s.grantsByName(subject{name: "sync", categories: categories})
		return named && (len(s.keys) == 0 || s.readsAllKeys())
	})
}
