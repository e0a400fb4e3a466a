package persist

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// logOf encodes commands, which are separated by ";".
func logOf(commands string) (log string) {
	for line := range strings.SplitSeq(commands, ";") {
		var words [][]byte
		for word := range strings.FieldsSeq(line) {
			words = append(words, []byte(word))
		}
		log += string(journal.AppendCommand(nil, words...))
	}
	return log
}

func setupWith(t *testing.T, files map[string]string) setup {
	c := setup{Options: Options{Dir: t.TempDir()}}
	for name, data := range files {
		_ = os.Mkdir(filepath.Dir(filepath.Join(c.Dir, name)), 0o700)
		put(t, filepath.Join(c.Dir, name), []byte(data))
	}
	return c
}

func TestRedissLogInEachForm(t *testing.T) {
	type files = map[string]string
	const manifest = "appendonlydir/appendonly.aof.manifest"
	base, more := redisDump("100", "aof-base", "1"), logOf("select 0; append k w")
	for name, c := range map[string]struct {
		files                  files
		want, warning, refusal string
	}{
		"commands alone":    {files: files{redisLogFile: logOf("select 0; set k v ex 99 nx; script load x; pfcount none") + more}, want: `"vw"`},
		"after a snapshot":  {files: files{redisLogFile: base + more}, want: `"vw"`},
		"with times":        {files: files{redisLogFile: "#TS:1\r\n" + more + "#TS:2\r\n" + more}, want: `"ww"`},
		"empty":             {files: files{redisLogFile: ""}, want: "(nil)"},
		"other databases":   {files: files{redisLogFile: logOf("select 40; set k v; copy k k db 30 replace; select 30; move k 0")}, want: `"v"`},
		"a long one":        {files: files{redisLogFile: strings.Repeat(logOf("multi; incr k; incr k; exec"), 60_000)}, want: `"120000"`},
		"a torn command":    {files: files{redisLogFile: more + more[:len(more)-1]}, want: `"w"`, warning: "cut short"},
		"a torn MULTI":      {files: files{redisLogFile: more + logOf("multi; del k")}, want: `"w"`, warning: "cut short"},
		"an older snapshot": {files: files{redisLogFile: more, dumpName: redisDump("100")}, want: `"w"`, warning: dumpName},
		"a newer snapshot":  {files: files{redisLogFile: more, dumpName: redisDump(fmt.Sprint(time.Now().Unix() + 99))}, want: `"v"`, warning: redisLogFile},
		"a manifest": {files: files{
			manifest:            "# note\nfile \"a b\" seq 2 type i\nfile gone seq 1 type h\nfile base seq 2 type b\r\nfile last seq 3 type i\n",
			"appendonlydir/a b": more, "appendonlydir/base": base, "appendonlydir/last": logOf("append k x"),
		}, want: `"vwx"`},
		"half upgraded":       {files: files{manifest: "file appendonly.aof seq 1 type b\n", redisLogFile: more}, want: `"w"`},
		"no manifest":         {files: files{"appendonlydir/a.1.incr.aof": more}, refusal: "one manifest"},
		"a missing part":      {files: files{manifest: "file gone seq 1 type i\n"}, refusal: "gone"},
		"a part elsewhere":    {files: files{manifest: "file ../x seq 1 type i\n"}, refusal: "malformed"},
		"torn before the end": {files: files{manifest: "file a type i\nfile b type i\n", "appendonlydir/a": more[:30], "appendonlydir/b": more}, refusal: "a, at offset 23"},
		"damage":              {files: files{redisLogFile: more + "junk\r\n" + more}, refusal: fmt.Sprint("at offset ", len(more))},
		"a module's command":  {files: files{redisLogFile: logOf("select 0; json.set k . 1")}, refusal: `"json.set"`},
		"no change to data":   {files: files{redisLogFile: logOf("select 0; shutdown")}, refusal: `"shutdown"`},
	} {
		t.Run(name, func(t *testing.T) {
			start := setupWith(t, c.files)
			if c.refusal != "" {
				expectError(t, start.launch(t).store.Wait(t.Context()), c.refusal)
				return
			}
			if err := Check(t.Context(), start.Dir, io.Discard); err != nil {
				t.Error(err)
			}
			s, warnings := start.startWarned(t)
			expectWarning(t, warnings, c.warning)
			s.expect("get 0 k", c.want)
			s.run("set 0 later v")
			s.close()
			s = start.start(t)
			s.expect("mget 0 k later", "["+c.want+` "v"]`)
			for name, data := range c.files {
				path := filepath.Join(start.Dir, name)
				if name == dumpName && c.warning == dumpName {
					path = onlyFile(t, start.Dir, dumpName+".found-*")
				}
				if string(must(os.ReadFile(path))) != data {
					t.Errorf("%s was changed", name)
				}
			}
		})
	}
}

func TestRedissLogIsRefusedOnceItHasGrownAgain(t *testing.T) {
	c := setupWith(t, map[string]string{redisLogFile: logOf("set k 1")})
	c.start(t).close()
	put(t, filepath.Join(c.Dir, redisLogFile), []byte(logOf("set k 1; set k 2")))
	c.refuses(t, "may be newer")
}

func TestWhatRedis74Recorded(t *testing.T) {
	t.Run("its log", func(t *testing.T) {
		c := setup{Options: Options{Dir: t.TempDir()}, listen: true}
		if err := os.CopyFS(c.Dir, os.DirFS("testdata/redis-7.4-log")); err != nil {
			t.Fatal(err)
		}
		lines := strings.Split(string(must(os.ReadFile("testdata/redis-7.4-log/contents.txt"))), "\n")
		for range 2 { // the second time from our own files
			c.plugins = append(handlers.Standard(), script.Plugin(script.Options{}))
			s := c.start(t)
			client := s.dial()
			for i, line := range lines {
				// XINFO has the time of the load, and HGETALL's order is unspecified.
				if command, ok := strings.CutPrefix(line, "> "); ok && !strings.HasPrefix(command, "xinfo") && !strings.HasPrefix(command, "hgetall") {
					client.Expect(command, lines[i+1])
				}
			}
			client.Expect("hmget log:hash a b c", `["1" "two" "3"]`)
			client.Expect("xpending log:stream g", `[2 "3-1" "4-1" [["c" "2"]]]`)
			s.close()
		}
	})
	routertest.Transcripts(t, "testdata/redis-7.4/additions.txt", func() *router.Router {
		r := standard.Router()
		r.Install(Plugin(Options{}), replication.Plugin(replication.Options{}))
		return r
	})
}
