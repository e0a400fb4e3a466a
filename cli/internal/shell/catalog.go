package shell

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A catalog is what COMMAND DOCS says, by lower-case name: "get", "config set".
type catalog map[string]command

type command struct {
	summary string
	args    []arg
}

type arg struct {
	name, kind, token  string
	optional, multiple bool
	children           []arg
}

// field returns a member of a map, which in RESP2 is a flat array.
func field(r router.Reply, name string) router.Reply {
	for pair := range slices.Chunk(r.Elems, 2) {
		if len(pair) == 2 && pair[0].Text == name {
			return pair[1]
		}
	}
	return router.Reply{}
}

func (c catalog) add(docs router.Reply) {
	for pair := range slices.Chunk(docs.Elems, 2) {
		if len(pair) == 2 {
			name := strings.ToLower(strings.ReplaceAll(escape(pair[0].Text), "|", " "))
			c[name] = command{summary: escape(field(pair[1], "summary").Text), args: readArgs(pair[1])}
			c.add(field(pair[1], "subcommands"))
		}
	}
}

func readArgs(doc router.Reply) (args []arg) {
	for _, a := range field(doc, "arguments").Elems {
		flagged := func(flag string) bool {
			return slices.ContainsFunc(field(a, "flags").Elems, func(r router.Reply) bool { return r.Text == flag })
		}
		args = append(args, arg{
			name: escape(field(a, "name").Text), kind: field(a, "type").Text, token: escape(field(a, "token").Text),
			optional: flagged("optional"), multiple: flagged("multiple"), children: readArgs(a),
		})
	}
	return args
}

func (a arg) String() string {
	text := a.name
	switch a.kind {
	case "pure-token":
		text = ""
	case "oneof":
		text = join(a.children, "|")
	case "block":
		text = join(a.children, " ")
	}
	if a.multiple {
		text += " ..."
	}
	text = strings.TrimSpace(a.token + " " + text)
	if a.optional {
		return "[" + text + "]"
	}
	return text
}

func join(args []arg, separator string) string {
	texts := make([]string, len(args))
	for i, a := range args {
		texts[i] = a.String()
	}
	return strings.Join(texts, separator)
}

// tokens returns the literal words in args, at any depth.
func tokens(args ...arg) (words []string) {
	for _, a := range args {
		if a.token != "" {
			words = append(words, strings.ToLower(a.token))
		}
		words = append(words, tokens(a.children...)...)
	}
	return words
}

// remaining returns the arguments that can still follow the words typed so far.
func (c catalog) remaining(words []string) []arg {
	for n := min(len(words), 2); n > 0; n-- {
		if cmd, ok := c[strings.ToLower(strings.Join(words[:n], " "))]; ok {
			return consume(cmd.args, words[n:])
		}
	}
	return nil
}

// consume takes from args those that words supply. It is a guide, not a parser:
// a word that fits nothing leaves nothing.
func consume(args []arg, words []string) []arg {
	if len(words) == 0 || len(args) == 0 {
		return args
	}
	// A token may begin any of the optional arguments ahead, or the one after them.
	for i, a := range args {
		if rest, ok := a.afterToken(words[0]); ok {
			return consume(slices.Concat(rest, args[:i], args[i+1:]), words[1:])
		}
		if !a.optional {
			break
		}
	}
	for i, a := range args {
		if rest, ok := a.afterValue(); ok {
			if a.multiple {
				a.optional = true
				rest = append(slices.Clip(rest), a)
			}
			return consume(slices.Concat(rest, args[i+1:]), words[1:])
		}
		if !a.optional {
			break
		}
	}
	return nil
}

// afterToken returns what is left of a if word is a token that begins it.
func (a arg) afterToken(word string) (rest []arg, ok bool) {
	switch {
	case a.token == "":
		return a.afterFirst(func(child arg) ([]arg, bool) { return child.afterToken(word) })
	case a.kind != "pure-token":
		rest = []arg{{name: a.name, kind: a.kind, multiple: a.multiple, children: a.children}}
	}
	return rest, strings.EqualFold(a.token, word)
}

// afterValue returns what is left of a if any word can begin it.
func (a arg) afterValue() (rest []arg, ok bool) {
	if a.token != "" || len(a.children) == 0 {
		return nil, a.token == ""
	}
	return a.afterFirst(arg.afterValue)
}

// afterFirst tries the children that can come first in a.
func (a arg) afterFirst(after func(arg) ([]arg, bool)) ([]arg, bool) {
	for _, child := range a.children {
		rest, ok := after(child)
		if a.kind == "block" {
			return slices.Concat(rest, a.children[1:]), ok
		} else if ok {
			return rest, true
		}
	}
	return nil, false
}

// subcommands returns the words that follow prefix in the names of commands.
func (c catalog) subcommands(prefix string) (words []string) {
	for name := range c {
		if rest, ok := strings.CutPrefix(name, strings.ToLower(prefix)); ok && !strings.Contains(rest, " ") {
			words = append(words, rest)
		}
	}
	slices.Sort(words)
	return words
}

// hint returns what to show after an unfinished line.
func (c catalog) hint(line string) string {
	words, _ := split(line)
	hint := join(c.remaining(words), " ")
	if hint == "" && len(words) == 1 {
		hint = strings.Join(c.subcommands(words[0]+" "), "|")
	}
	if hint != "" && !strings.HasSuffix(line, " ") {
		return " " + hint
	}
	return hint
}

// complete returns the words that the last, unfinished word of line can become.
func (c catalog) complete(line string) []string {
	start := strings.LastIndexByte(line, ' ') + 1
	words, err := split(line[:start])
	if err != nil {
		return nil
	}
	if len(words) > 0 && strings.EqualFold(words[0], "help") {
		words = words[1:]
	}
	candidates := append(c.subcommands(strings.Join(append(words, ""), " ")), tokens(c.remaining(words)...)...)
	slices.Sort(candidates)
	return slices.DeleteFunc(slices.Compact(candidates), func(word string) bool {
		return !strings.HasPrefix(word, strings.ToLower(line[start:]))
	})
}

// help describes a command and its subcommands.
func (c catalog) help(words []string) string {
	if len(words) == 0 {
		return "Tab completes a command. \"help COMMAND\" describes one. Ctrl-C abandons a line, a wait\n" +
			"or a subscription, and \"exit\" or Ctrl-D leaves.\n"
	}
	topic := strings.ToLower(strings.Join(words, " "))
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(c)) {
		if name == topic || strings.HasPrefix(name, topic+" ") {
			fmt.Fprintf(&b, "%s\n    %s\n", strings.TrimSpace(name+" "+join(c[name].args, " ")), c[name].summary)
		}
	}
	if b.Len() == 0 {
		return fmt.Sprintf("The server describes no command %s.\n", quote(topic))
	}
	return b.String()
}
