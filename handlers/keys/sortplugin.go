package keys

import (
	"github.com/respmux/respmux/handlers/internal/sorting"
	"github.com/respmux/respmux/router"
)

// SortPlugin returns SORT and SORT_RO alone. It may be installed beside [Plugin], which
// has those commands too.
func SortPlugin() router.Plugin { return router.PluginFunc(installSort) }

func installSort(r *router.Router) { sorting.Install(r) }
