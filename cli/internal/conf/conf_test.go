package conf

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func describe(values []Value) string {
	var parts []string
	for _, v := range values {
		parts = append(parts, v.Origin()+"="+v.Text)
	}
	return strings.Join(parts, "|")
}

func TestFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--a 1 --b=x=y -c -1":  "--a=1|--b=x=y|--c=-1",
		"--on --a= --on no":    "--on=yes|--a=|--on=no",
		"--a --on":             "--a needs a value; write one that begins with -- as --a=VALUE",
		"--pass half password": "--pass: a stray word follows its value; quote a value that has spaces",
		"a.toml":               "settings are given as --name value, and a file as --config FILE",
	} {
		values, err := Flags(strings.Fields(args), func(name string) bool { return name == "on" })
		got := describe(values)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s\n got: %s\nwant: %s", args, got, want)
		}
	}
}

func TestVariablesPassOverThoseOfKubernetes(t *testing.T) {
	got := describe(Variables(strings.Fields(`HOME=/ RESPMUX_DIR=/a=b RESPMUX_REQUIREPASS= RESPMUX_PORT=6380
		RESPMUX_SERVICE_HOST=x RESPMUX_SERVICE_PORT=1 RESPMUX_SERVICE_PORT_REDIS=1 RESPMUX_PORT=tcp://x:1
		RESPMUX_PORT_6380_TCP=tcp://x:1 RESPMUX_PORT_6380_TCP_ADDR=x RESPMUX_METRICS_SERVICE_HOST=x RESPMUX_METRICS_PORT=tcp://x:1`)))
	if want := "RESPMUX_DIR=/a=b|RESPMUX_PORT=6380"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestNearest(t *testing.T) {
	known := strings.Fields("listen redis-listen maxmemory maxmemory-policy requirepass dir save loglevel ttl")
	for typed, want := range map[string]string{
		"lisen": "listen", "MAXMEMROY": "maxmemory", "listen-redis": "redis-listen", "requirpass": "requirepass",
		"memory-policy": "maxmemory-policy", "dirr": "dir", "level": "loglevel", "daemonize": "", "": "",
	} {
		if got := Nearest(typed, known); got != want {
			t.Errorf("Nearest(%q) = %q, want %q", typed, got, want)
		}
	}
}

func TestABadSecretIsNotShown(t *testing.T) {
	err := Value{Name: "Vault_Token", Text: "hunter2", Source: FromFlag}.Bad(errors.New("hunter2 is too short"))
	if want := "--Vault_Token: *** is too short"; err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
}

func TestFileIsReadAndRewrittenAsItWasSaved(t *testing.T) {
	const text = "# é\nsize = 1_024\non = true\nlist = [\n 'a', # first\n 'b',\n]\n[Groups.\"é.x\"]\nttl = 5\n[USERS]\nAnn = 'on'\n"
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": encoding.Nop, "UTF-8 with BOM": unicode.UTF8BOM,
		"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, newline := range []string{"\n", "\r\n"} {
			encode := func(text string) []byte {
				data, _ := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", newline)))
				return data
			}
			f, err := parse("f", encode(text))
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			got := fmt.Sprintln(describe(f.Settings), f.Groups[0].Name, describe(f.Groups[0].Settings), describe(f.Users))
			if want := "f:2: size=1024|f:3: on=yes|f:4: list=a b é.x f:9: ttl=5 f:11: Ann=on\n"; got != want {
				t.Errorf("%s %q\n got: %swant: %s", name, newline, got, want)
			}

			path := filepath.Join(t.TempDir(), "f")
			err = errors.Join(os.WriteFile(path, encode(text), 0o600), Rewrite(path, false, []Table{
				SettingsTable(entries("size=1024 on=yes", Entry{Name: "list", Text: "a b"})),
				GroupTable("é.x", entries("ttl=6")), UsersTable(entries("Ann=on")),
			}))
			if data, _ := os.ReadFile(path); err != nil || string(data) != string(encode(strings.Replace(text, "= 5", "= 6", 1))) {
				t.Errorf("%s %q: rewritten as %q, %v", name, newline, data, err)
			}
		}
	}
}

func TestFileErrorsGiveTheLineAndTheFixButNoPassword(t *testing.T) {
	for text, want := range map[string]string{
		"a = 1\nrequirepass hunter2":       `f:2:13: not valid TOML: write name = "value"`,
		"requirepass = hunter2":            "with quotes round",
		"requirepass = “hunter2”":          "curly quotes",
		`requirepass = "\hunter2"`:         "single quotes",
		"# caf\xe9":                        "save the file as UTF-8",
		"a = 1\na = 2":                     "f:2:1: not valid TOML: this key or table is given twice",
		"max-memory = 1\nMax_Memory = 2":   "f:2: Max_Memory: already set at f:1",
		"[[groups]]":                       "f:1: a list of tables",
		"[group.a]":                        "f:1: [group.a]: unknown table",
		"[groups.a.b]":                     "quotes round a name that has a dot",
		"[groups]\nttl = 1":                "f:2: groups.ttl: write a group as [groups.NAME]",
		"users = {ann = {pass='hunter2'}}": "f:1: users.ann.pass: write a user below [users]",
	} {
		if _, err := parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q\n got: %v\nwant: %s", text, err, want)
		}
	}
}

// entries reads "name=text" pairs. A name that ends in "?" is implied.
func entries(pairs string, more ...Entry) (all []Entry) {
	for pair := range strings.FieldsSeq(pairs) {
		name, text, _ := strings.Cut(pair, "=")
		name, implied := strings.CutSuffix(name, "?")
		all = append(all, Entry{Name: name, Text: text, Implied: implied})
	}
	return append(all, more...)
}

func TestEditChangesOnlyWhatItMust(t *testing.T) {
	tables := []Table{
		SettingsTable(entries("max-size=2 level?=low")), GroupTable("default", entries("ttl?=0")),
		GroupTable("a", entries("ttl=5")), UsersTable(entries("ann=on")),
	}
	const rest = "\n[groups.a]\nttl = 5\n\n[users]\nann = \"on\"\n"
	for name, c := range map[string][2]string{
		"empty":         {"", "max-size = 2\n" + rest},
		"only comments": {"# hello", "# hello\nmax-size = 2\n" + rest},
		"a value":       {"# why\n  Max_Size\t= [\n1] # note\nlevel='high'\n", "# why\n  Max_Size\t= 2 # note\nlevel=\"low\"\n" + rest},
		"new keys": {
			"level = 'low'\n\n# people\n[users]\nAnn = 'on'\n\n[groups.a] # mine\n# end\n",
			"level = 'low'\nmax-size = 2\n\n# people\n[users]\nann = \"on\"\n\n[groups.a] # mine\nttl = 5\n# end\n",
		},
		"a table first":   {"# a's\n[groups.a]\nttl = 5\n", "max-size = 2\n\n# a's\n[groups.a]\nttl = 5\n\n[users]\nann = \"on\"\n"},
		"a dropped group": {"max-size = 2\n[groups.b]\n# gone\nttl = 1\n", "max-size = 2\n# gone\n" + rest},
		"inline tables":   {"users.ann = 'on'\n[groups]\na = {ttl = 1}\n[max]\nsize = 1\n", "max-size = 2\n" + rest},
	} {
		f, err := parse("f", []byte(c[0]))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got := f.edit(tables); got != c[1] {
			t.Errorf("%s\n got: %q\nwant: %q", name, got, c[1])
		}
	}
}

func TestRewriteFollowsALinkAndKeepsTheModeAndAnyText(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	const text = "\"\\\r\n\x00\x7f é #"
	err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chmod(path, 0o640), os.Symlink(path, link),
		Rewrite(link, false, []Table{SettingsTable(entries("b=007", Entry{Name: "a.b", Text: text}))}))
	if err != nil {
		t.Fatal(err)
	}
	if Rewrite(link, false, []Table{SettingsTable(entries("a=\xff"))}) == nil {
		t.Error("wrote bytes that are not UTF-8")
	}
	f, err := Read(path)
	if err != nil || f.Settings[0].Text != "007" || f.Settings[1].Text != text {
		t.Errorf("read back %+v, %v", f, err)
	}
	files, _ := os.ReadDir(dir)
	if info, _ := os.Stat(path); info.Mode() != 0o640 || len(files) != 2 {
		t.Errorf("the mode is %v, and the directory has %v", info.Mode(), files)
	}
}
