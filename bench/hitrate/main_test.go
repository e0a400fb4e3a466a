package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writeTrace(t *testing.T, name, text string) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return []string{path}
}

func TestTableGivesHitRatesForEachCapacity(t *testing.T) {
	var out strings.Builder
	if err := run(&out, printTable, writeTrace(t, "loop", strings.Repeat("1 10 0 0\n\n", 4)), "9,10,100", false); err != nil {
		t.Fatal(err)
	}
	rows := strings.Split(strings.ReplaceAll(out.String(), " ", ""), "\n")[2:]
	// A loop of ten keys defeats LRU until all ten fit.
	for i, want := range []string{"0.0%", "75.0%"} {
		if got := strings.Split(rows[i], "|")[4]; got != want {
			t.Errorf("LRU has %s in %q, want %s", got, rows[i], want)
		}
	}
	if want := "|loop|100|" + strings.Repeat("75.0%|", 6) + "+0.0|"; rows[2] != want {
		t.Errorf("with room to spare the row is %q, want %q", rows[2], want)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	tests := []struct{ file, trace, capacities, want string }{
		{"t", "1 1\n", "10,0", `capacity "0"`},
		{"t", "1 1\n2\n", "10", "line 2: want a first key and a count"},
		{"t", "x 1\n", "10", "line 1: first key"},
		{"t", "1 -1\n", "10", "line 1: count"},
		{"t", "1 99999999999\n", "10", "line 1: more than"},
		{"t", "", "10", "no accesses"},
		{"t.gz", "1 1 0 0\n2 1 0 0\n", "10", "gzip: invalid header"},
	}
	for _, tt := range tests {
		err := run(new(strings.Builder), printTable, writeTrace(t, tt.file, tt.trace), tt.capacities, false)
		if err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("trace %q at %s: got error %v, want %q", tt.trace, tt.capacities, err, tt.want)
		}
	}
}
