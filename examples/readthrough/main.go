// Readthrough is a cache in front of an HTTP origin. A GET of the key "docs/a"
// fetches ORIGIN/docs/a once, however many clients ask at the same time.
//
//	go run ./examples/readthrough -origin http://127.0.0.1:9000
//	redis-cli -p 6380 get docs/a
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

func main() {
	origin := flag.String("origin", "", "base URL that keys are fetched from")
	listen := flag.String("listen", "127.0.0.1:6380", "address to serve Redis clients on")
	flag.Parse()
	srv, err := newServer(*origin, *listen)
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = srv.Run(ctx)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func newServer(origin, listen string) (*respmux.Server, error) {
	base, err := url.Parse(origin)
	if err != nil || base.Host == "" {
		return nil, fmt.Errorf("-origin must be a URL such as http://127.0.0.1:9000, not %q", origin)
	}
	r := router.New()
	r.Install(handlers.Standard()...)
	return respmux.New(r,
		respmux.ListenRedis(listen),
		respmux.Group("default", groups.Settings{MaxBytes: 256 << 20}),
		respmux.Loader("default", groups.Loader{
			Load:      func(ctx context.Context, key string) ([]byte, error) { return fetch(ctx, *base, key) },
			TTL:       time.Minute,
			Stale:     10 * time.Minute, // an origin that is down goes unnoticed this long
			AbsentTTL: 10 * time.Second,
		}))
}

const maxBody = 8 << 20

func fetch(ctx context.Context, target url.URL, key string) ([]byte, error) {
	if path.Clean("/"+key) != "/"+key {
		return nil, groups.ErrAbsent // ".." must not lead out of the base URL
	}
	target.Path = strings.TrimSuffix(target.Path, "/") + "/" + key
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	if res.StatusCode == http.StatusNotFound {
		return nil, groups.ErrAbsent
	}
	if res.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the origin answered %s", res.Status)
	}
	body, err := io.ReadAll(io.LimitReader(res.Body, maxBody+1))
	if len(body) > maxBody {
		return nil, errors.New("the origin's answer is larger than 8 MiB")
	}
	return body, err
}
