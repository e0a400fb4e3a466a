package dashboard

import (
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/pprof"
	"path"
	"slices"

	"github.com/respmux/respmux/router"
)

//go:embed page
var page embed.FS

// policy lets the page load its own files and nothing else, so that a name with
// markup in it could do no harm even if it were not kept as text.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// An endpoint either writes a response or returns an error.
type endpoint func(http.ResponseWriter, *visit) error

func (d *Dashboard) handler(loopback bool) http.Handler {
	mux := http.NewServeMux()
	open := func(pattern string, serve endpoint) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Security-Policy", policy)
			w.Header().Set("X-Content-Type-Options", "nosniff")
			w.Header().Set("Cache-Control", "no-store")
			v := &visit{Dashboard: d, request: r}
			defer v.end()
			if err := serve(w, v); err != nil {
				refuse(w, err)
			}
		})
	}
	guarded := func(pattern string, may func(*router.Context) error, serve endpoint) {
		open(pattern, func(w http.ResponseWriter, v *visit) error {
			if err := v.logIn(loopback, may); err != nil {
				return err
			}
			defer d.conns.protect(v.request.Context())()
			return serve(w, v)
		})
	}

	open("GET /healthz", serveHealth)
	open("GET /readyz", serveReadiness)
	guarded("GET /metrics", mayView, d.limitReports(serveMetrics()))
	guarded("GET /state.json", mayView, d.limitReports(serveState))
	for _, pattern := range []string{"GET /{$}", "GET /page.css", "GET /page.js"} {
		guarded(pattern, mayView, serveFile)
	}
	if d.options.Pprof {
		// Not cmdline, since the command line may hold a password.
		guarded("GET /debug/pprof/", mayProfile, plain(pprof.Index))
		guarded("GET /debug/pprof/profile", mayProfile, plain(pprof.Profile))
		guarded("GET /debug/pprof/trace", mayProfile, plain(pprof.Trace))
	}
	return mux
}

func refuse(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	if r, ok := errors.AsType[refusal](err); ok {
		status = r.status
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Basic realm="respmux", charset="UTF-8"`)
	}
	http.Error(w, err.Error(), status)
}

// plain serves a handler that has no more need of the server.
func plain(serve http.HandlerFunc) endpoint {
	return func(w http.ResponseWriter, v *visit) error {
		v.end()
		serve(w, v.request)
		return nil
	}
}

func serveFile(w http.ResponseWriter, v *visit) error {
	http.ServeFileFS(w, v.request, page, path.Join("page", v.request.URL.Path))
	return nil
}

func serveHealth(w http.ResponseWriter, v *visit) error {
	return sayOK(w, v.onConsumer(func() error { return nil }))
}

func serveReadiness(w http.ResponseWriter, v *visit) error {
	return sayOK(w, v.do(func(c *router.Context) error {
		info := readInfo(c, "persistence", "replication", "cluster", "server")
		var reason string
		switch isCutOff := info["master_link_status"] == "down"; {
		case info["loading"] == "1":
			return errLoading
		case info["shutdown_in_milliseconds"] != "":
			reason = "the server is stopping"
		case info["cluster_serving"] == "0":
			reason = "the node serves no slots"
		case info["master_link_halted"] == "1":
			reason = "the replica has stopped following its primary"
		case isCutOff && info["master_link_down_since_seconds"] == "-1":
			reason = "the replica has not yet copied its primary"
		case isCutOff && slices.ContainsFunc(c.Host().Settings(), func(s router.Setting) bool {
			return s.Name == "replica-serve-stale-data" && s.Get(c.Host()) == "no"
		}):
			reason = "the replica has lost its primary, and may not serve stale data"
		default:
			return nil
		}
		return refusal{http.StatusServiceUnavailable, reason}
	}))
}

func sayOK(w http.ResponseWriter, err error) error {
	if err == nil {
		fmt.Fprintln(w, "ok")
	}
	return err
}

func serveState(w http.ResponseWriter, v *visit) error {
	s, err := v.readState()
	if err != nil {
		return err
	}
	slices.SortStableFunc(s.Groups, largestFirst)
	s.limitGroups(v.options.MaxGroups)
	if err := v.addInsight(s, v.request.URL.Query().Has("history")); err != nil {
		return err
	}
	err = v.do(func(c *router.Context) error {
		if s.isWhole && c.Check("command", "docs") != nil {
			s.hideRouteDocs()
		}
		return nil
	})
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(s)
}
