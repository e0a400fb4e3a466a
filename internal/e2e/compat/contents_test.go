package compat

// This file describes all that a server holds, in the form of the fixtures' files of contents.

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/router"
)

// contents lists each group with its settings and libraries, and each key with its expiry and value.
func (s *server) contents() string {
	s.t.Helper()
	settings := []string{"index", "maxbytes", "maxkeys", "policy", "ttl", "priority"}
	if s.of != firstRelease() {
		settings = append(settings, "isolated", "maxclients", "maxclientbytes")
	}
	var out strings.Builder
	for _, name := range texts(s.run("group", "list")) {
		fmt.Fprintf(&out, "group %q", name)
		info := s.run("group", "info", name)
		for _, setting := range settings {
			fmt.Fprintf(&out, " %s %s", setting, field(info, setting))
		}
		out.WriteString("\n")
		s.run("select", name)
		for _, library := range s.libraries() {
			fmt.Fprintf(&out, "  library %s\n", library)
		}
		for _, key := range slices.Sorted(slices.Values(texts(s.run("keys", "*")))) {
			kind := s.run("type", key).Text
			fmt.Fprintf(&out, "  %q %s %s %s\n", key, kind, s.run("pexpiretime", key), s.value(key, kind))
		}
	}
	s.run("select", "0")
	return out.String()
}

func (s *server) value(key, kind string) string {
	s.t.Helper()
	switch kind {
	case "string":
		zeros := regexp.MustCompile(`(\\x00){8,}`)
		return zeros.ReplaceAllStringFunc(s.run("get", key).String(), func(run string) string { return fmt.Sprintf("<%d zeros>", len(run)/4) })
	case "list":
		return s.run("lrange", key, "0", "-1").String()
	case "set":
		return fmt.Sprintf("%q", slices.Sorted(slices.Values(texts(s.run("smembers", key)))))
	case "hash":
		pairs := slices.Chunk(texts(s.run("hgetall", key)), 2)
		sorted := slices.SortedFunc(pairs, slices.Compare)
		return fmt.Sprintf("%q", sorted) + s.fieldExpiries(key, sorted)
	case "stream":
		return s.stream(key)
	case "meter":
		return s.run("meter.get", key).String()
	case "zset":
		var scored []string
		for pair := range slices.Chunk(texts(s.run("zrange", key, "0", "-1", "withscores")), 2) {
			scored = append(scored, fmt.Sprintf("%q=%v", pair[0], must(router.ParseFloat([]byte(pair[1])))))
		}
		return fmt.Sprint(scored)
	}
	return s.run("note", "list", key).String()
}

// field returns the value that follows a name in a reply of names and values.
func field(pairs router.Reply, name string) router.Reply {
	for pair := range slices.Chunk(pairs.Elems, 2) {
		if pair[0].Text == name {
			return pair[1]
		}
	}
	panic(fmt.Sprintf("no %s in %s", name, pairs))
}

func (s *server) libraries() (libraries []string) {
	s.t.Helper()
	if s.of == firstRelease() {
		return nil
	}
	for _, library := range s.run("function", "list", "withcode").Elems {
		libraries = append(libraries, field(library, "library_code").String())
	}
	slices.Sort(libraries)
	return libraries
}

// fieldExpiries describes those of a hash's fields that expire.
func (s *server) fieldExpiries(key string, pairs [][]string) (text string) {
	s.t.Helper()
	if s.of == firstRelease() {
		return ""
	}
	words := []string{"hpexpiretime", key, "fields", strconv.Itoa(len(pairs))}
	for _, pair := range pairs {
		words = append(words, pair[0])
	}
	for i, expiry := range s.run(words...).Elems {
		if expiry.Int != -1 {
			text += fmt.Sprintf(" %q@%d", pairs[i][0], expiry.Int)
		}
	}
	return text
}

// stream describes a stream on several lines. It leaves out when each consumer was last seen and
// active, which a log does not record.
func (s *server) stream(key string) string {
	s.t.Helper()
	var out strings.Builder
	describe := func(indent string, pairs router.Reply, names ...string) {
		out.WriteString(indent)
		for _, name := range names {
			fmt.Fprintf(&out, " %s %s", name, field(pairs, name))
		}
	}
	info := s.run("xinfo", "stream", key, "full", "count", "0")
	describe("with", info, "length", "last-generated-id", "max-deleted-entry-id", "entries-added", "recorded-first-entry-id", "entries")
	for _, group := range field(info, "groups").Elems {
		describe("\n    group", group, "name", "last-delivered-id", "entries-read", "lag", "pending")
		for _, consumer := range field(group, "consumers").Elems {
			describe("\n      consumer", consumer, "name", "pending")
		}
	}
	return out.String()
}

func texts(array router.Reply) (texts []string) {
	for _, element := range array.Elems {
		texts = append(texts, element.Text)
	}
	return texts
}

func (s *server) expectContents(want string) {
	s.t.Helper()
	got, wanted := strings.Split(s.contents(), "\n"), strings.Split(want, "\n")
	for i := range min(len(got), len(wanted)) {
		if got[i] != wanted[i] {
			s.t.Fatalf("line %d of the contents is\n%s\nand should be\n%s", i+1, got[i], wanted[i])
		}
	}
}
