package acl_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func newRouter(more ...router.Plugin) *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	r.Install(more...)
	r.Handle("via *words", func(c *router.Context) error {
		var words []string
		for _, word := range c.List("words") {
			words = append(words, string(word))
		}
		reply, _ := c.Call(words...)
		return c.ReplyString(reply.String())
	}, router.Flags(router.Runner))
	return r
}

func TestTranscripts(t *testing.T) {
	routertest.Transcripts(t, "testdata/*.txt", func() *router.Router { return newRouter() })
}

func TestPluginsInstallInAnyOrder(t *testing.T) {
	r := router.New()
	r.Install(acl.Configure(acl.Options{Password: "pw"}), acl.Plugin(), connection.Plugin())
	s := routertest.New(t, r)
	s.Expect("ping", "(error) NOAUTH Authentication required.")
	s.Expect("auth pw", "OK")
	s.Expect("ping", "PONG")
}

func TestTheProgramItselfIsTrusted(t *testing.T) {
	srv := testenv.Serve(t, newRouter(acl.Configure(acl.Options{Users: map[string]string{"default": "off"}})))
	if _, err := srv.Do(t.Context(), "set", "default", "k", "v"); err != nil {
		t.Error(err)
	}
	testenv.Dial(t, srv.RedisAddr).Expect("get k", "(error) NOAUTH Authentication required.")
}

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const text = "# Tenants.\nUser ann ON >pw\t~* +@ALL\n\nuser bob off"
	for name, saved := range map[string]string{
		"plain": text, "BOM and CRLF": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "CR": strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE": "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
		"UTF-16BE": "\xfe\xff\x00" + strings.Join(strings.Split(text, ""), "\x00"),
	} {
		t.Run(name, func(t *testing.T) {
			s := routertest.New(t, newRouter(acl.Configure(acl.Options{File: writeFile(t, filepath.Join(t.TempDir(), "users.acl"), saved)})))
			s.Expect("auth ann pw", "OK")
			s.Expect("acl users", `["ann" "bob" "default"]`)
		})
	}
}

func TestAFileInACodePageIsReported(t *testing.T) {
	path := writeFile(t, filepath.Join(t.TempDir(), "users.acl"), "# caf\xe9\nuser zoë on\nuser ann on >p\xe4ss")
	core, logged := observer.New(zap.WarnLevel)
	routertest.New(t, newRouter(acl.Configure(acl.Options{File: path})), routertest.Logger(zap.New(core)))
	if all := logged.All(); len(all) != 1 || all[0].ContextMap()["line"] != int64(3) {
		t.Errorf("logged %v, want a warning for line 3", all)
	}
}

func TestSaveAndLoad(t *testing.T) {
	path := writeFile(t, filepath.Join(t.TempDir(), "users.acl"), "user bob on >pw +ping")
	s := routertest.New(t, newRouter(acl.Configure(acl.Options{File: path})))
	s.Expect("config set requirepass s3cret", "OK")
	s.Expect("acl load", "OK")
	s.Connect(router.RedisDialect).Expect("ping", "(error) NOAUTH Authentication required.")

	s.Expect("acl setuser ann on >s3cret home:db1 group:a* %R~r* %W~* %R~* &news +@all -@admin +config|get (+get ~x)", "OK")
	list := s.Do("acl", "list").String()
	s.Expect("acl save", "OK")
	saved, _ := os.ReadFile(path)
	if info, _ := os.Stat(path); strings.Contains(string(saved), "s3cret") || info.Mode().Perm() != 0o600 {
		t.Errorf("saved with mode %v:\n%s", info.Mode(), saved)
	}
	s.Expect("acl deluser ann", "1")
	s.Expect("acl load", "OK")
	s.Expect("acl list", list)

	bob := s.Connect(router.RedisDialect)
	bob.Expect("auth bob pw", "OK")
	writeFile(t, path, "user carl on\nuser dora +nothing")
	s.Expect("acl load", "(error) ERR "+path+`:2: user "dora": rule 1, '+nothing': Unknown command or category name in ACL`)
	s.Expect("acl list", list)
	writeFile(t, path, "user carl on")
	s.Expect("acl load", "OK")
	if !bob.Closed() {
		t.Error("a user that is no longer in the file is still connected")
	}
}

func TestBadOptionsStopTheStart(t *testing.T) {
	file := func(text string) acl.Options {
		return acl.Options{File: writeFile(t, filepath.Join(t.TempDir(), "users.acl"), text)}
	}
	for want, options := range map[string]acl.Options{
		`user "ann": rule 3: Syntax error`: {Users: map[string]string{"ann": "on >two s3cret"}},
		"rule 1, '<...': The password you": {Users: map[string]string{"ann": "<s3cret"}},
		"cannot read the ACL file":         {File: filepath.Join(t.TempDir(), "missing")},
		":1: a line must have the form":    file("requirepass s3cret"),
		`:2: user "a" is declared twice`:   file("user a\nuser a >s3cret"),
	} {
		srv, err := respmux.New(newRouter(acl.Configure(options)))
		if err == nil {
			ctx, cancel := context.WithCancel(t.Context())
			cancel()
			err = srv.Run(ctx)
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %q and no password", err, want)
		}
	}
}

func TestAnExposedServerKeepsItsPasswords(t *testing.T) {
	path := writeFile(t, filepath.Join(t.TempDir(), "users.acl"), "")
	s := routertest.New(t, newRouter(acl.Configure(acl.Options{Password: "pw", File: path})))
	p, _ := router.FindPlugin[router.PasswordEnforcer](s.Host())
	if err := p.RequirePasswords(s.Host()); err != nil {
		t.Fatal(err)
	}
	s.Expect("auth pw", "OK")
	writeFile(t, path, "user ann on nopass")
	for _, line := range []string{`config set requirepass ""`, "acl setuser default nopass", "acl setuser ann on nopass", "acl load"} {
		if got := s.Do(testenv.Split(t, line)...).String(); !strings.Contains(got, "other machines can reach this server") {
			t.Errorf("%s: %s", line, got)
		}
	}
	s.Expect("config set requirepass new", "OK")
	s.Connect(router.RedisDialect).Expect("ping", "(error) NOAUTH Authentication required.")
}

// Redis knows, for each key of each command, whether it is read or written.
func TestKeyRightsAgreeWithRedis(t *testing.T) {
	redis, s := testenv.Dial(t, testenv.StartRedis(t).Addr), routertest.New(t, newRouter())
	ours := s.Connect(router.RedisDialect)
	// These tell something of a key, and Redis asks only for some right to it.
	stricter := " exists type strlen touch watch hexists hlen hstrlen llen scard sismember zcard object|encoding object|freq object|idletime object|refcount memory|usage xlen "
	// The first three both return entries and change who has them, and Redis finds no key in a PFMERGE without sources.
	stricter += "xreadgroup xclaim xautoclaim pfmerge "
	for _, rule := range []string{"%R~*", "%W~*"} {
		ours.Expect("acl setuser ann reset +@all &* "+rule, "OK")
		redis.Expect("acl setuser ann reset +@all &* "+rule, "OK")
		commands := [][]string{{"set", "k", "v", "get"}, {"set", "k", "get"}, {"sort", "k", "store", "d"}}
		for _, route := range s.Host().Routes() {
			if hasGroup(route) && !strings.Contains(stricter, " "+route.Name()+" ") && route.Name() != "bitfield" {
				commands = append(commands, sample(route.Args(router.RedisDialect)))
			}
		}
		for _, words := range commands {
			dryRun := append([]string{"acl", "dryrun", "ann"}, words...)
			if want, got := redis.Do(dryRun...), ours.Do(dryRun...); want.Err() == nil && got.Text != want.Text {
				t.Errorf("%s, %q: got %s, want %s", rule, words, got, want)
			}
		}
	}
}
