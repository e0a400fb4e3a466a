// Package standard gives tests a router with the standard plugins. It is apart
// from testenv, which the tests of those plugins' own dependencies import.
package standard

import (
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// Router returns a new router with the standard plugins.
func Router() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	return r
}

// Transcripts runs the package's testdata/*.txt, each against a [Router].
func Transcripts(t *testing.T) { routertest.Transcripts(t, "testdata/*.txt", Router) }
