package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFlagsOverrideVariablesWhichOverrideTheFile(t *testing.T) {
	path := writeFile(t, "Max_Memory = '1 KB'\nreactors = 1\ntcp-keepalive = '2m'\n[greet]\nword = 'file'\n[users]\nann = 'on >hunter2'")
	for line, want := range map[string][]string{
		"serve --check --config FILE": {"maxmemory = 1024", "tcp-keepalive = 120", `"greet.word" = "file"`, `ann = "on #*** resetchannels -@all"`},
		"RESPMUX_CONFIG=FILE RESPMUX_REACTORS=2 RESPMUX_GREET_WORD=variable serve --check":                   {"reactors = 2", `"greet.word" = "variable"`},
		"RESPMUX_REACTORS=2 RESPMUX_GREET_WORD=v serve --reactors=3 --greet-word flag --config FILE --check": {"reactors = 3", `"greet.word" = "flag"`},
		"RESPMUX_AUTH=hunter2 RESPMUX_REQUIREPASS=hunter2 serve --unprotected --check":                       {`requirepass = "***"`, `unprotected = "yes"`},
		"serve --check": {`listen = "127.0.0.1:8081"`, `redis-listen = "127.0.0.1:6380"`, `"greet.word" = "hello"`},
	} {
		out, errs, _ := run(t, strings.ReplaceAll(line, "FILE", path))
		for _, want := range want {
			if !strings.Contains("\n"+out, "\n"+want+"\n") || strings.Contains(out, "hunter2") {
				t.Errorf("%s: want %s, and no password, in:\n%s%s", line, want, out, errs)
			}
		}
	}
}

func TestWhatCheckPrintsCanBeLoaded(t *testing.T) {
	first, _, _ := run(t, "serve --check --config ../deploy/respmux.toml")
	if second, errs, _ := run(t, "serve --check --config "+writeFile(t, first)); second != first || first == "" {
		t.Errorf("%s\nbecame\n%s%s", first, second, errs)
	}
}

func TestCheckLeavesTheDataDirectoryAlone(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	out, errs, _ := run(t, "serve --check --dir "+dir)
	if _, err := os.Stat(dir); err == nil || !strings.Contains(out, dir) {
		t.Errorf("the directory was made, or is not in:\n%s%s", out, errs)
	}
}

func TestAMistakeIsOneLineWithItsPlaceAndItsFix(t *testing.T) {
	for _, c := range []struct{ line, file, want string }{
		{line: "serve --check --maxmemroy 1", want: "--maxmemroy: unknown setting; did you mean --maxmemory?"},
		{line: "serve --check --requirpass=hunter2", want: "--requirpass: unknown setting; did you mean --requirepass?"},
		{line: "serve --check --frobnicate", want: "--frobnicate: unknown setting; see app serve --help"},
		{line: "RESPMUX_GRET_WORD=x serve --check", want: "RESPMUX_GRET_WORD: unknown setting; did you mean RESPMUX_GREET_WORD?"},
		{line: "RESPMUX_MAXMEMORY=1.5gb serve --check", want: `RESPMUX_MAXMEMORY: cannot use "1.5gb": write a whole number of bytes`},
		{line: "serve --check --listen 8081", want: `--listen: cannot use "8081": write HOST:PORT`},
		{line: "serve --check --greet-word=", want: `--greet-word: cannot use "": say something`},
		{line: "serve --check --greet-word", want: "--greet-word needs a value"},
		{line: "RESPMUX_DATABASES=1 serve --check", want: "RESPMUX_DATABASES: CONFIG GET shows this, but it cannot be set"},
		{line: "serve --check --proto-max-bulk-len 1gb", want: "but client-query-buffer-limit is 134217728: raise"},
		{line: "serve --check --listen none --redis-listen ''", want: "no client could connect"},
		{line: "serve --check --tls-listen 127.0.0.1:0", want: "set tls-cert-file and tls-key-file"},
		{line: "serve --check --tls-key-file k", want: "nothing would use them"},
		{line: "serve --check --http-pprof", want: "need http-listen"},
		{line: "serve --check --listen :0", want: "--unprotected"},
		{line: "serve --check --config absent.toml", want: "absent.toml: no such file"},
		{line: "serv", want: "Did you mean this? serve"},
		{line: "routes hahs", want: "did you mean hash?"},
		{line: "routes --dialect lisp", want: "write one of group, redis"},
		{file: "\nlog_lvl = 'debug'", want: "app.toml:2: log_lvl: unknown setting; did you mean loglevel?"},
		{file: "requirepass = '***'", want: "app.toml:1: requirepass: that is what --check prints"},
		{file: "[groups.a]\nmaxbyte = 1", want: "app.toml:2: maxbyte: unknown setting; did you mean maxbytes?"},
		{file: "[groups.a]\nmaxmemory = 1", want: "move it above the first table"},
		{file: "[groups.a]\nttl = 'soon'", want: `app.toml:2: ttl: cannot use "soon": write a number of seconds`},
		{file: "[groups.a]\npolicy = 'best'", want: `app.toml:1: group "a": unknown eviction policy "best": use one of`},
		{file: "[users]\nann = 'on hunter2'", want: `app.toml:2: acl: user "ann"`},
	} {
		if c.file != "" {
			c.line = "serve --check --config " + writeFile(t, c.file)
		}
		_, errs, status := run(t, c.line)
		if status != exitFailed || !strings.Contains(errs, c.want) || strings.Count(errs, "\n") != 1 || strings.Contains(errs, "hunter2") {
			t.Errorf("%s%s\n got: %d, %s\nwant: %s", c.line, c.file, status, errs, c.want)
		}
	}
}

func TestDescriptionsIncludeTheProgramsOwn(t *testing.T) {
	for line, want := range map[string]string{
		"routes":                       "app\n  greet :group [loud|soft]\n      Say <hello>. @read",
		"routes app --dialect redis":   "app\n  greet [loud|soft]\n",
		"routes app --format markdown": "| `greet :group [loud\\|soft]` | Say \\<hello>. | @read",
		"routes config":                "config\n  config rewrite\n",
		"serve --help":                 "--greet.word value",
		"version":                      "app version ",
	} {
		if out, errs, _ := run(t, line); !strings.Contains(out, want) {
			t.Errorf("%s: no %q in:\n%.2000s%s", line, want, out, errs)
		}
	}
}
