package journal_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// record runs commands, which are separated by semicolons, and returns their units.
func record(t *testing.T, commands string) (units [][]byte) {
	r := router.New()
	r.Install(handlers.Standard()...)
	s := routertest.New(t, r)
	journal.NewRecorder(s.Host(), "", func(unit journal.Unit) { units = append(units, bytes.Clone(unit.Bytes)) }).Start()
	for line := range strings.SplitSeq(commands, ";") {
		if err := s.Do(strings.Fields(line)...).Err(); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
	}
	return units
}

func TestWhatIsRecorded(t *testing.T) {
	for commands, want := range map[string]string{
		"set 0 a 1; get 0 a; incr 0 a; set 3 b 2":         "SELECT 0,SET a 1|SET a 2|SELECT 3,SET b 2",
		"multi; set 0 a 1; del 0 a; exec; expire 0 a 1":   "MULTI,SELECT 0,SET a 1,DEL a,EXEC",
		"group add g; set g a 1; group drop g; set 0 a 1": "RESPMUX.GROUP g 16 0 0 adaptive 0 normal|SELECT 16,SET a 1|RESPMUX.DROP g|SELECT 0,SET a 1",
	} {
		var units []string
		for _, unit := range record(t, commands) {
			var texts []string
			for len(unit) > 0 {
				words, n, err := journal.Parse(nil, unit)
				if n == 0 {
					t.Fatalf("%q: %v", unit, err)
				}
				texts, unit = append(texts, string(bytes.Join(words, []byte(" ")))), unit[n:]
			}
			units = append(units, strings.Join(texts, ","))
		}
		if got := strings.Join(units, "|"); got != want {
			t.Errorf("%s\n got %s\nwant %s", commands, got, want)
		}
	}
}

func describe(r *groups.Registry) string {
	var all []string
	for _, g := range r.All() {
		var keys []string
		g.Cache().Scan(0, 100, func(it cache.Item) bool { keys = append(keys, string(it.Key)); return true })
		slices.Sort(keys)
		all = append(all, fmt.Sprintf("%s/%d/%d%v", g.Name(), g.Index(), g.Settings().MaxKeys, keys))
	}
	return strings.Join(all[1:], " ")
}

func TestGroupsAreMatchedByName(t *testing.T) {
	for _, tc := range []struct {
		name, commands string
		declared       map[string]groups.Settings
		want           string
		diverged       bool
	}{
		{"as recorded", "group add a maxkeys 5; set a k 1; set 2 j 1; move a k 2", nil, "db2/2/0[j k] a/16/5[]", false},
		{"declared settings win", "group add a maxkeys 5; set a k 1", map[string]groups.Settings{"a": {MaxKeys: 9}}, "a/16/9[k]", false},
		{"a declared group is emptied, not dropped", "group add a; set a k 1; group drop a", map[string]groups.Settings{"a": {}}, "a/16/0[]", false},
		{
			"an index is taken", "group add a; group add b; set a k 1; set b j 1; move b j 16; swapdb 16 17",
			map[string]groups.Settings{"c": {}}, "c/16/0[] b/17/0[j k] a/18/0[]", true,
		},
		{"a database has been given a name", "set 3 k 1", map[string]groups.Settings{"a": {Index: 3}}, "a/3/0[k]", true},
		{
			"two groups are never merged", "set 3 k 1; group add a; set a j 1; set 3 l 1",
			map[string]groups.Settings{"a": {Index: 3}}, "a/3/0[j] db3-stored-1/16/0[k l]", true,
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			registry := routertest.New(t, router.New()).Host().Groups()
			for name, settings := range tc.declared {
				if _, err := registry.Add(name, settings); err != nil {
					t.Fatal(err)
				}
			}
			a := journal.NewApplier(registry)
			a.KeepDeclared()
			for data := slices.Concat(record(t, tc.commands)...); len(data) > 0; {
				n, err := a.ApplyUnit(data)
				if n == 0 {
					t.Fatalf("%q: %v", data, err)
				}
				data = data[n:]
			}
			if err := a.Finish(); err != nil {
				t.Fatal(err)
			}
			if got := describe(registry); got != tc.want || a.Diverged() != tc.diverged {
				t.Errorf("got %s, diverged %t; want %s, %t", got, a.Diverged(), tc.want, tc.diverged)
			}
		})
	}
}

func TestPartOfAUnitIsNotApplied(t *testing.T) {
	unit := record(t, "multi; set 0 a 1; set 0 b 2; exec")[0]
	registry := routertest.New(t, router.New()).Host().Groups()
	a := journal.NewApplier(registry)
	for cut := range unit {
		if n, err := a.ApplyUnit(unit[:cut]); n != 0 || err != nil || registry.Default().Cache().Len() != 0 {
			t.Fatalf("%q: took %d bytes, with the error %v", unit[:cut], n, err)
		}
	}
	for _, bad := range []string{"+OK\r\n", "*0\r\n", "*-1\r\n", "*1\r\n$1\r\nab\r\n", "*1\rx", "*1\r\n$9999999999999\r\n"} {
		if _, err := a.ApplyUnit([]byte(bad)); !errors.Is(err, journal.ErrMalformed) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestRecordingASetAllocatesNothing(t *testing.T) {
	s := routertest.New(t, router.New())
	c, key := s.Host().Groups().Default().Cache(), []byte("key")
	set := func() { _ = c.Apply([][]byte{[]byte("SET"), key, key}) }
	commit := func() { s.Host().Post(set); s.Advance(0) }
	without, units := testing.AllocsPerRun(100, commit), 0
	journal.NewRecorder(s.Host(), "", func(journal.Unit) { units++ }).Start()
	if with := testing.AllocsPerRun(100, commit); with > without || units < 100 {
		t.Errorf("%v allocations against %v, in %d units", with, without, units)
	}
}
