package conf

import (
	"fmt"
	"slices"
	"strings"
)

// A redisEdit changes the lines of a file in Redis's format. Included files stay as they are.
type redisEdit struct {
	*File
	lines []string
	added []string
	named map[string][]directive // by name, folded unless it is a group's or a user's
}

func (f *File) editRedis(tables []Table) (string, error) {
	e := &redisEdit{File: f, lines: slices.Collect(strings.Lines(f.text)), named: map[string][]directive{}}
	for _, d := range f.directives {
		name := d.name
		if !strings.Contains(name, " ") {
			name = Fold(name)
		}
		e.named[name] = append(e.named[name], d)
	}
	wanted := map[string]bool{}
	for _, t := range tables {
		switch {
		case t.path == nil:
			e.setSettings(t.entries)
		case t.path[0] == groupsTable:
			wanted["group "+t.path[1]] = true
			e.setGroup(t.path[1], t.entries)
		default:
			for _, user := range t.entries {
				wanted["user "+user.Name] = true
				e.setUser(user)
			}
		}
	}
	for _, d := range f.directives {
		switch {
		case wanted[d.name] || !strings.Contains(d.name, " "):
		case d.included:
			return "", fmt.Errorf("the %s is gone, but an included file declares it; remove it there", d.name)
		default:
			e.lines[d.line] = ""
		}
	}
	return strings.Join(append(e.lines, e.added...), ""), nil
}

func (e *redisEdit) setSettings(entries []Entry) {
	given := Merge(slices.Clone(e.Settings)...)
	for _, entry := range entries {
		i := slices.IndexFunc(given, func(v Value) bool { return Fold(v.Name) == Fold(entry.Name) })
		if i < 0 && (entry.Implied || entry.Absent) || i >= 0 && !entry.Absent && entry.accepts(given[i].Text) {
			continue
		}
		isIncluded := slices.ContainsFunc(e.named[Fold(entry.Name)], func(d directive) bool { return d.included })
		words := []string{entry.Text}
		if entry.Name == "replicaof" {
			words = strings.Fields(splitAddress(entry.Text))
		} else if takesWords(entry.Name) && entry.Text != "" {
			words = strings.Fields(entry.Text)
		}
		line := formatLine(entry.Name, words...)
		switch {
		case !isIncluded && (entry.Absent || entry.Name == "replicaof" && entry.Text == ""):
			line = ""
		case isIncluded && entry.Name == "save":
			line = formatLine("save", "") + line
		}
		e.replace(Fold(entry.Name), line)
	}
}

// splitAddress writes HOST:PORT as Redis does.
func splitAddress(addr string) string {
	switch i := strings.LastIndexByte(addr, ':'); {
	case addr == "":
		return "no one"
	case i < 0 || strings.Contains(addr, " "):
		return addr
	default:
		return strings.Trim(addr[:i], "[]") + " " + addr[i+1:]
	}
}

func (e *redisEdit) setUser(user Entry) {
	if i, ok := e.userAt[user.Name]; !ok && !user.Implied || ok && !user.accepts(e.Users[i].Text) {
		e.replace("user "+user.Name, formatLine("user", append([]string{user.Name}, strings.Fields(user.Text)...)...))
	}
}

func (e *redisEdit) setGroup(group string, entries []Entry) {
	var declared []Value
	if i, ok := e.groupAt[group]; ok {
		declared = e.Groups[i].Settings
	}
	words, changed := []string{group}, false
	for _, entry := range entries {
		switch i := slices.IndexFunc(declared, func(v Value) bool { return Fold(v.Name) == entry.Name }); {
		case i >= 0 && entry.accepts(declared[i].Text):
			words = append(words, entry.Name, declared[i].Text)
		case i >= 0 || !entry.Implied:
			words, changed = append(words, entry.Name, entry.Text), true
		}
	}
	if changed {
		e.replace("group "+group, formatLine("group", words...))
	}
}

// replace puts a line in place of the last directive with a name, and removes the others. If the last
// is included, or there is none, the line goes at the end.
func (e *redisEdit) replace(name, line string) {
	last := directive{included: true}
	for _, d := range e.named[name] {
		last = d
		if !d.included {
			e.lines[d.line] = ""
		}
	}
	if last.included {
		e.added = append(e.added, line)
	} else {
		e.lines[last.line] = line
	}
}

func formatLine(name string, words ...string) string {
	line := []byte(name)
	for _, word := range words {
		line = append(line, ' ')
		if word != "" && !strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\'' }) {
			line = append(line, word...)
			continue
		}
		line = append(line, '"')
		for _, b := range []byte(word) {
			switch {
			case b == '"' || b == '\\':
				line = append(line, '\\', b)
			case b < ' ' || b > '~':
				line = fmt.Appendf(line, `\x%02x`, b)
			default:
				line = append(line, b)
			}
		}
		line = append(line, '"')
	}
	return string(line) + "\n"
}
