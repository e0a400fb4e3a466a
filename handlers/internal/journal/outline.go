package journal

import (
	"fmt"
	"hash/crc32"

	"github.com/respmux/respmux/groups"
)

// Outline describes the groups, with their settings and numbers of keys, and the
// function libraries. It leaves out
// the empty groups that SELECT alone would make, of which the stream says nothing.
func Outline(registry *groups.Registry) (outline []byte) {
	for _, g := range registry.All() {
		keys := g.Cache().Len()
		if keys > 0 || !isImplicit(g) {
			outline = fmt.Appendln(AppendGroup(outline, g), keys)
		}
		for _, source := range g.Libraries() {
			outline = fmt.Appendln(outline, crc32.ChecksumIEEE([]byte(source)))
		}
	}
	return outline
}
