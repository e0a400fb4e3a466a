package conf

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// The tables of a file. Every other key is a setting.
const (
	groupsTable = "groups"
	usersTable  = "users"
)

// A File is a configuration file that has been read.
type File struct {
	Settings []Value
	Groups   []Group
	Users    []Value // each a name and its rules
	IsRedis  bool    // it is in Redis's format

	path       string
	encoding   encoding.Encoding
	newline    string
	text       string // in UTF-8, with "\n"
	statements []statement
	directives []directive    // in Redis's format, in place of statements
	lineEnds   []int          // the offsets of the line feeds in text
	groupAt    map[string]int // each name's place in Groups
	userAt     map[string]int // and in Users, for Redis's format
}

// A Group is one table [groups.NAME].
type Group struct {
	Name, Where string
	Settings    []Value
}

// A statement is a table's header, or a key with its value.
type statement struct {
	table []string // the header, or the one above the key
	key   []string // nil for a header
	text  string   // the value
	// plain says that the key is one word and its value is not a table.
	plain bool
	// These are offsets in the file's text: its whole lines, and its value.
	start, end, valueStart, valueEnd int
}

// Read reads the file at path.
func Read(path string) (*File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parse(path, data)
}

func decode(path string, data []byte) (*File, error) {
	f := &File{path: path, encoding: detectEncoding(data), newline: "\n", groupAt: map[string]int{}, userAt: map[string]int{}}
	data, err := f.encoding.NewDecoder().Bytes(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if bytes.Contains(data, []byte("\r\n")) {
		f.newline = "\r\n"
	}
	f.text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	if f.text != "" && !strings.HasSuffix(f.text, "\n") {
		f.text += "\n"
	}
	for i := range len(f.text) {
		if f.text[i] == '\n' {
			f.lineEnds = append(f.lineEnds, i)
		}
	}
	return f, nil
}

func parse(path string, data []byte) (*File, error) {
	f, err := decode(path, data)
	if err != nil {
		return nil, err
	}
	if f.looksLikeRedis() {
		f.IsRedis = true
		return f, f.readDirectives(f, 0)
	}
	if err := toml.Unmarshal([]byte(f.text), new(map[string]any)); err != nil {
		return nil, f.explain(err)
	}
	var p unstable.Parser
	p.Reset([]byte(f.text))
	for table := []string(nil); p.NextExpression(); {
		n := p.Expression()
		key, start, end := keyOf(n)
		s := statement{start: strings.LastIndexByte(f.text[:start], '\n') + 1}
		switch n.Kind {
		case unstable.Table:
			table, err = key, f.add(key, nil, start)
		case unstable.KeyValue:
			s.key, s.plain = key, len(key) == 1 && n.Value().Kind != unstable.InlineTable
			s.valueStart = len(f.text) - len(strings.TrimLeft(f.text[end:], " \t="))
			end = int(n.Raw.Offset + n.Raw.Length)
			s.valueEnd = end
			s.text, _ = textOf(n.Value())
			err = f.add(slices.Concat(table, key), n.Value(), start)
		default:
			err = fmt.Errorf("%s: a list of tables has no meaning here; write [groups.NAME] or [users]", f.where(start))
		}
		if err != nil {
			return nil, err
		}
		s.table, s.end = table, end+strings.IndexByte(f.text[end:], '\n')+1
		f.statements = append(f.statements, s)
	}
	return f, p.Error()
}

func detectEncoding(data []byte) encoding.Encoding {
	begins := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case begins("\xef\xbb\xbf"):
		return unicode.UTF8BOM
	case begins("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case begins("\xff\xfe"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case begins("\xfe\xff"), begins("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return encoding.Nop
}

// explain words a syntax error. It does not quote the line, or the parser, which
// quotes from it, since a line that cannot be read may hold a password.
func (f *File) explain(err error) error {
	syntax, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	row, column := syntax.Position()
	lines := strings.Split(f.text, "\n")
	line := strings.TrimSpace(lines[min(row, len(lines))-1])
	fix := `write name = "value", with quotes round all but numbers, true and false`
	switch {
	case !utf8.ValidString(line):
		fix = "save the file as UTF-8"
	case strings.Contains(err.Error(), "already"):
		fix = "this key or table is given twice; keep one"
	case strings.ContainsAny(line, "“”‘’\u00a0\u200b\ufeff"):
		fix = "replace the curly quotes or special spaces with plain ones"
	case strings.HasPrefix(line, "["):
		fix = `write [users], or [groups.NAME] with quotes round a name that has more than letters, digits, - and _`
	case strings.Contains(line, `\`):
		fix = `put a value that has a backslash in 'single quotes'`
	}
	return fmt.Errorf("%s:%d:%d: not valid TOML: %s", f.path, row, column, fix)
}

func (f *File) where(offset int) string {
	before, _ := slices.BinarySearch(f.lineEnds, offset)
	return fmt.Sprintf("%s:%d", f.path, before+1)
}

// group returns the group with a name, which it adds if the file has not yet declared it.
func (f *File) group(name, where string) *Group {
	i, ok := f.groupAt[name]
	if !ok {
		i, f.Groups = len(f.Groups), append(f.Groups, Group{Name: name, Where: where})
		f.groupAt[name] = i
	}
	return &f.Groups[i]
}

func keyOf(n *unstable.Node) (key []string, start, end int) {
	for parts := n.Key(); parts.Next(); {
		part := parts.Node()
		if key == nil {
			start = int(part.Raw.Offset)
		}
		key, end = append(key, string(part.Data)), int(part.Raw.Offset+part.Raw.Length)
	}
	return key, start, end
}

// textOf returns a value as a flag would give it. A list becomes its words.
func textOf(n *unstable.Node) (text string, ok bool) {
	text = string(n.Data)
	switch n.Kind {
	case unstable.InlineTable:
		return "", false
	case unstable.Bool:
		return map[string]string{"true": "yes", "false": "no"}[text], true
	case unstable.Integer:
		if number, err := strconv.ParseInt(text, 0, 64); err == nil {
			text = strconv.FormatInt(number, 10)
		}
	case unstable.Array:
		var words []string
		for elems := n.Children(); elems.Next(); {
			word, ok := textOf(elems.Node())
			if !ok {
				return "", false
			}
			words = append(words, word)
		}
		text = strings.Join(words, " ")
	}
	return text, true
}

// add files a value, or a table's header if n is nil, under its whole path.
func (f *File) add(path []string, n *unstable.Node, offset int) error {
	where, top := f.where(offset), Fold(path[0])
	var group *Group
	if top == groupsTable && len(path) > 1 {
		group = f.group(path[1], where)
	}
	switch {
	case n == nil && len(path) > 1 && group == nil, n == nil && len(path) > 2:
		return fmt.Errorf(`%s: [%s]: unknown table; write [users] or [groups.NAME], with quotes round a name that has a dot`, where, strings.Join(path, "."))
	case n == nil:
		return nil
	case n.Kind == unstable.InlineTable:
		for members := n.Children(); members.Next(); {
			key, start, _ := keyOf(members.Node())
			if err := f.add(slices.Concat(path, key), members.Node().Value(), start); err != nil {
				return err
			}
		}
		return nil
	}
	text, ok := textOf(n)
	v, into := Value{Name: strings.Join(path, "."), Text: text, Where: where}, &f.Settings
	switch {
	case !ok:
		return fmt.Errorf("%s: a list cannot hold tables", v.Origin())
	case top == groupsTable && len(path) == 3:
		v.Name, into = path[2], &group.Settings
	case top == groupsTable:
		return fmt.Errorf("%s: write a group as [groups.NAME], with its settings below", v.Origin())
	case top == usersTable && len(path) == 2:
		v.Name = path[1]
		f.Users = append(f.Users, v)
		return nil
	case top == usersTable:
		return fmt.Errorf(`%s: write a user below [users], as name = "rules"`, v.Origin())
	}
	if i := slices.IndexFunc(*into, func(old Value) bool { return Fold(old.Name) == Fold(v.Name) }); i >= 0 {
		return fmt.Errorf("%s: already set at %s; keep one", v.Origin(), (*into)[i].Where)
	}
	*into = append(*into, v)
	return nil
}
