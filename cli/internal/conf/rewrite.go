package conf

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/respmux/respmux/router/atomicfile"
)

// A Table is what one table of a file should hold.
type Table struct {
	path    []string
	entries []Entry
}

// An Entry is what one key should be.
type Entry struct {
	Name, Text string
	// Means, if not nil, reports whether another spelling will do for Text.
	Means func(text string) bool
	// Implied says that the key is not added to a file that lacks it.
	Implied bool
	// Absent says that the file must not set it.
	Absent bool
}

// Untouched returns an entry that leaves a key as the file has it, or absent.
func Untouched(name string) Entry {
	return Entry{Name: name, Implied: true, Means: func(string) bool { return true }}
}

// SettingsTable is the top of a file.
func SettingsTable(entries []Entry) Table { return Table{nil, entries} }

// GroupTable is [groups.NAME].
func GroupTable(name string, entries []Entry) Table {
	return Table{[]string{groupsTable, name}, entries}
}

// UntouchedGroups stands for all the groups that a file declares, and has [Rewrite] keep them.
func UntouchedGroups() Table { return Table{path: []string{groupsTable}} }

// keepGroups puts the file's own groups in the place of [UntouchedGroups].
func (f *File) keepGroups(tables []Table) []Table {
	at := slices.IndexFunc(tables, func(t Table) bool { return slices.Equal(t.path, UntouchedGroups().path) })
	if at < 0 {
		return tables
	}
	var declared []Table
	for _, g := range f.Groups {
		var entries []Entry
		for _, v := range g.Settings {
			entries = append(entries, Entry{Name: Fold(v.Name), Text: v.Text})
		}
		declared = append(declared, GroupTable(g.Name, entries))
	}
	return slices.Concat(tables[:at], declared, tables[at+1:])
}

// UsersTable is [users].
func UsersTable(entries []Entry) Table { return Table{[]string{usersTable}, entries} }

// A place identifies a table, or a key of one, however the file spells it.
type place struct{ table, key string }

// placeOf folds all but the names of groups and users, which are exact.
func placeOf(path []string, key string) place {
	if len(path) == 0 {
		return place{key: Fold(key)}
	}
	table := strings.Join(append([]string{Fold(path[0])}, path[1:]...), "\x00")
	if table != usersTable {
		key = Fold(key)
	}
	return place{table, key}
}

// indexTables returns where each table is, and where in its table each entry that is not Absent.
func indexTables(tables []Table) (tableAt map[string]int, entryAt map[place]int) {
	tableAt, entryAt = map[string]int{}, map[place]int{}
	for t, table := range tables {
		tableAt[placeOf(table.path, "").table] = t
		for i, e := range slices.Backward(table.entries) {
			if !e.Absent {
				entryAt[placeOf(table.path, e.Name)] = i
			}
		}
	}
	return tableAt, entryAt
}

// Format returns tables as a new file. The first must be the [SettingsTable].
func Format(tables []Table) string { return strings.TrimPrefix(new(File).edit(tables), "\n") }

// Rewrite makes the file at path hold tables, the first of which must be the
// [SettingsTable]. It changes only the lines that it must, keeps the file's
// encoding, mode and owner, and replaces it whole or not at all. A file that has no
// settings is given Redis's format if wasRedis.
func Rewrite(path string, wasRedis bool, tables []Table) error {
	f, err := Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		f, err = parse(path, nil)
	}
	if err != nil {
		return err
	}
	edit := f.editTOML
	if f.IsRedis || wasRedis && len(f.statements) == 0 {
		edit = f.editRedis
	}
	text, err := edit(f.keepGroups(tables))
	if err != nil {
		return err
	}
	data, err := f.encoding.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", f.newline)))
	if err != nil {
		return err
	}
	if _, err := parse(path, data); err != nil {
		return fmt.Errorf("the new file could not be read back: %w", err)
	}
	return atomicfile.Write(path, data)
}

func (f *File) editTOML(tables []Table) (string, error) {
	for _, t := range tables {
		for _, e := range t.entries {
			if !utf8.ValidString(e.Name + e.Text) {
				return "", fmt.Errorf("%q holds bytes that are not UTF-8, which TOML cannot store", e.Name)
			}
		}
	}
	return f.edit(tables), nil
}

// edit keeps each plain key that is still wanted in its place, and adds the
// others at the end of their table. Comments on lines of their own all stay.
func (f *File) edit(tables []Table) string {
	var pieces []string
	tableEnd := make([]int, len(tables)) // the piece that ends each table, from 1
	written := map[[2]int]bool{}
	tableAt, entryAt := indexTables(tables)
	at := 0
	for _, s := range f.statements {
		between, lines := f.text[at:s.start], f.text[s.start:s.end]
		at = s.end
		t, isWanted := tableAt[placeOf(s.table, "").table]
		if !isWanted {
			lines = ""
		} else if s.key != nil {
			e, ok := entryAt[placeOf(s.table, s.key[0])]
			if !s.plain || !ok {
				lines = ""
			} else {
				written[[2]int{t, e}] = true
				if !tables[t].entries[e].accepts(s.text) {
					lines = f.text[s.start:s.valueStart] + formatValue(tables[t].entries[e].Text) + f.text[s.valueEnd:s.end]
				}
			}
		}
		pieces = append(pieces, between+lines)
		if isWanted {
			tableEnd[t] = len(pieces)
		}
	}
	if len(f.statements) == 0 {
		tableEnd[0] = 1
	}
	pieces = append(pieces, f.text[at:])

	for t, table := range tables {
		var added strings.Builder
		for i, e := range table.entries {
			if !e.Implied && !e.Absent && !written[[2]int{t, i}] {
				fmt.Fprintf(&added, "%s = %s\n", formatKey(e.Name), formatValue(e.Text))
			}
		}
		switch {
		case tableEnd[t] > 0:
			pieces[tableEnd[t]-1] += added.String()
		case added.Len() == 0:
		case t == 0:
			pieces[0] = added.String() + "\n" + pieces[0]
		default:
			pieces = append(pieces, "\n["+formatKey(table.path...)+"]\n"+added.String())
		}
	}
	return strings.Join(pieces, "")
}

func (e Entry) accepts(text string) bool { return text == e.Text || e.Means != nil && e.Means(text) }

var (
	bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)
	integer = regexp.MustCompile(`^(0|-?[1-9][0-9]{0,17})$`)
)

func formatKey(path ...string) string {
	parts := slices.Clone(path)
	for i, part := range parts {
		if !bareKey.MatchString(part) {
			parts[i] = quote(part)
		}
	}
	return strings.Join(parts, ".")
}

func formatValue(text string) string {
	if integer.MatchString(text) {
		return text
	}
	return quote(text)
}

// quote makes a TOML string, which has fewer escapes than Go's.
func quote(s string) string {
	quoted := []byte{'"'}
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			quoted = append(quoted, '\\', byte(r))
		case unicode.IsControl(r):
			quoted = fmt.Appendf(quoted, `\u%04X`, r)
		default:
			quoted = utf8.AppendRune(quoted, r)
		}
	}
	return string(quoted) + `"`
}
