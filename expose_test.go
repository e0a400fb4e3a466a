package respmux

import (
	"crypto/tls"
	"testing"

	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/internal/request/sockets"
	"github.com/respmux/respmux/router"
)

func TestWhatMayBeExposed(t *testing.T) {
	for _, c := range []struct {
		name    string
		users   acl.Options
		options []Option
		secure  *tls.Config
		want    bool
	}{
		{name: "a password", users: acl.Options{Password: "pw"}, want: true},
		{name: "no default user", users: acl.Options{Users: map[string]string{"default": "off", "ann": "on >pw"}}, want: true},
		{name: "consent", options: []Option{Unprotected()}, want: true},
		{name: "mutual TLS", secure: &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert}, want: true},
		{name: "TLS with any certificate", secure: &tls.Config{ClientAuth: tls.RequireAnyClientCert}},
		{name: "users that cannot be loaded", users: acl.Options{Password: "pw", Users: map[string]string{"ann": "bogus"}}},
	} {
		r := router.New()
		r.Install(acl.Plugin(), acl.Configure(c.users))
		s, err := New(r, c.options...)
		if err != nil {
			t.Fatal(err)
		}
		if err := s.mayExpose(sockets.Endpoint{TLS: c.secure}); (err == nil) != c.want {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}
