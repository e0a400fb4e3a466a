package conf

// This file reads Redis's format: a directive and its words on each line.

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/request/resp"
)

const maxIncludeDepth = 16

// A directive is one line of the file itself, or of one that it includes.
type directive struct {
	name     string // as [Rename] has it; "user NAME" or "group NAME" for those
	text     string
	line     int // in the file itself, from 0; that of the include, if it is included
	included bool
}

// Rename returns the present name for one that Redis has given up, such as slaveof.
func Rename(name string) string {
	switch Fold(name) {
	case "slaveof", "slavepriority", "slaveannounceip", "slaveannounceport", "slaveservestaledata", "slavereadonly",
		"slavelazyflush", "slaveignoremaxmemory", "replpingslaveperiod", "minslavestowrite", "minslavesmaxlag":
		return strings.Replace(strings.ToLower(name), "slave", "replica", 1)
	}
	return name
}

func addsUp(name string) bool { return Fold(name) == "save" || Fold(name) == "clientoutputbufferlimit" }

// takesWords reports whether Redis gives a setting several words, with no quotes round them.
func takesWords(name string) bool {
	return addsUp(name) || slices.Contains([]string{"bind", "replicaof", "latencytrackinginfopercentiles", "oomscoreadjvalues",
		"renamecommand", "loadmodule", "shutdownonsigterm", "shutdownonsigint"}, Fold(Rename(name)))
}

// tomlLine matches a table's header, or a key and its equals sign.
var tomlLine = regexp.MustCompile(`^(\[|(("[^"]*"|'[^']*'|[\w-]+)[ \t]*\.[ \t]*)*("[^"]*"|'[^']*'|[\w-]+)[ \t]*=)`)

// looksLikeRedis goes by the first line that is no comment.
func (f *File) looksLikeRedis() bool {
	for line := range strings.Lines(f.text) {
		line = strings.TrimSpace(line)
		if line != "" && line[0] != '#' {
			return !strings.EqualFold(filepath.Ext(f.path), ".toml") && !tomlLine.MatchString(line)
		}
	}
	return false
}

// readDirectives adds those of from, which is f or a file that it includes.
func (f *File) readDirectives(from *File, depth int) error {
	for i, line := range strings.Split(from.text, "\n") {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		where := fmt.Sprintf("%s:%d", from.path, i+1)
		words, err := splitLine(line)
		if err != nil {
			return fmt.Errorf("%s: %w", where, err)
		}
		first := len(f.directives)
		if err := f.addDirective(from, where, words, depth); err != nil {
			return err
		}
		for j := first; j < len(f.directives); j++ {
			f.directives[j].line = i
		}
	}
	return nil
}

// splitLine does not quote the line in an error, since it may hold a password.
func splitLine(line string) (words []string, err error) {
	parts, err := resp.SplitLine([]byte(line))
	if err != nil || len(parts) == 0 {
		return nil, errors.New("a quote is not closed, or is not followed by a space")
	}
	for _, part := range parts {
		words = append(words, string(part))
	}
	return words, nil
}

func (f *File) addDirective(from *File, where string, words []string, depth int) error {
	name, args := Rename(strings.ToLower(words[0])), words[1:]
	d := directive{name: name, text: strings.Join(args, " "), included: depth > 0}
	switch {
	case len(args) == 0 && name != "save":
		return fmt.Errorf(`%s: a directive needs a value; write "" for none`, where)
	case name == "include" && len(args) == 1:
		return f.include(from, where, args[0], depth+1)
	case name == "user":
		d.name, d.text = "user "+args[0], joinRules(args[1:])
		user := Value{Name: args[0], Text: d.text, Where: where}
		if i, ok := f.userAt[user.Name]; ok {
			f.Users[i] = user
		} else {
			f.userAt[user.Name], f.Users = len(f.Users), append(f.Users, user)
		}
	case name == "group" && len(args)%2 == 0:
		return fmt.Errorf("%s: write group NAME, and then a value after each setting", where)
	case name == "group":
		g := Group{Name: args[0], Where: where}
		for pair := range slices.Chunk(args[1:], 2) {
			g.Settings = append(g.Settings, Value{Name: pair[0], Text: pair[1], Where: where})
		}
		d.name = "group " + g.Name
		*f.group(g.Name, where) = g
	case len(args) > 1 && (IsSecret(name) || slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "#") })):
		return fmt.Errorf("%s: %s: too many words; quote a value that has spaces, and give a comment its own line", where, name)
	default:
		f.Settings = append(f.Settings, Value{Name: name, Text: d.text, Where: where})
	}
	f.directives = append(f.directives, d)
	return nil
}

// joinRules gives a password that has spaces as its hash, since spaces separate the rules.
func joinRules(rules []string) string {
	rules = slices.Clone(rules)
	for i, rule := range rules {
		if password, ok := strings.CutPrefix(rule, ">"); ok && len(strings.Fields(rule+".")) > 1 {
			rules[i] = fmt.Sprintf("#%x", sha256.Sum256([]byte(password)))
		}
	}
	return strings.Join(rules, " ")
}

// include takes a relative pattern from the working directory, as Redis does, or else from the file's own.
func (f *File) include(from *File, where, pattern string, depth int) error {
	if depth > maxIncludeDepth {
		return fmt.Errorf("%s: the includes go round in a circle", where)
	}
	paths, err := filepath.Glob(pattern)
	if len(paths) == 0 && !filepath.IsAbs(pattern) {
		paths, err = filepath.Glob(filepath.Join(filepath.Dir(from.path), pattern))
	}
	if err != nil {
		return fmt.Errorf("%s: include: %w", where, err)
	}
	if len(paths) == 0 && !strings.ContainsAny(pattern, "*?[") {
		paths = []string{pattern} // for the error
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf("%s: include: %w", where, err)
		}
		included, err := decode(path, data)
		if err != nil {
			return err
		}
		if err := f.readDirectives(included, depth); err != nil {
			return err
		}
	}
	return nil
}
