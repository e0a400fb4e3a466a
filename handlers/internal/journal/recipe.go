package journal

// This file records and replays the commands that make much from little: see [cache.Recipe].
//
// They are replayed by the standard handlers, installed apart from the server's routes, so a server
// needs none of these plugins to read a stream, and its own routes of these names play no part. What
// each handler makes of the words that it gives as a recipe is therefore part of the log's format.

import (
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/bitmap"
	"github.com/respmux/respmux/handlers/geo"
	"github.com/respmux/respmux/handlers/hyperloglog"
	"github.com/respmux/respmux/handlers/internal/sorting"
	"github.com/respmux/respmux/handlers/set"
	"github.com/respmux/respmux/handlers/zset"
	"github.com/respmux/respmux/router"
)

// recipeCommands has LMOVE too, which a cache replays by itself.
var recipeCommands = []string{
	"PFADD", "LMOVE", "PFMERGE", "BITOP", "BITFIELD", "SORT", "GEOSEARCHSTORE", "ZRANGESTORE",
	"SUNIONSTORE", "SINTERSTORE", "SDIFFSTORE", "ZUNIONSTORE", "ZINTERSTORE", "ZDIFFSTORE",
}

func isRecipe(command []byte) bool { return slices.Contains(recipeCommands, string(command)) }

// AcceptRecipes lets a server's caches apply the recipes in a stream. An [Applier] calls it itself.
func AcceptRecipes(registry *groups.Registry) {
	if !registry.Pool().IsEffect([]byte(recipeCommands[0])) {
		router.AddEffects(registry, recipeCommands,
			bitmap.Plugin(), geo.Plugin(), hyperloglog.Plugin(), router.PluginFunc(sorting.Install), set.Plugin(), zset.Plugin())
	}
}

// recordRecipe reports whether a recipe stands for a change.
func (r *Recorder) recordRecipe(ch *cache.Change) bool {
	words, covered, first := ch.Recipe()
	if first {
		// A rewritten key is absent in the stream for now, and the recipe may read it.
		r.inRecipe = len(words) > 0 && isRecipe(words[0]) && !r.hasRewritten
	}
	if covered && r.inRecipe && words != nil {
		r.record(ch.Cache, words...)
	}
	return covered && r.inRecipe
}
