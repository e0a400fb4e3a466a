package journal

import (
	"fmt"

	"github.com/respmux/respmux/groups"
)

// Outline describes the groups, with their settings and numbers of keys. It leaves
// out the empty ones that SELECT alone would make, of which the stream says nothing.
func Outline(registry *groups.Registry) (outline []byte) {
	for _, g := range registry.All() {
		keys := g.Cache().Len()
		if keys > 0 || !isImplicit(g) {
			outline = fmt.Appendln(AppendGroup(outline, g), keys)
		}
	}
	return outline
}
