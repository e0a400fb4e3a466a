// Package conf reads settings from flags, variables and a file, in TOML or in Redis's
// format. It keeps where each came from, and edits that file in place.
package conf

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/suggest"
)

// Prefix begins the name of every variable.
const Prefix = "RESPMUX_"

// Mask is shown in place of a secret.
const Mask = "***"

// A Source is a kind of place that settings come from. A later one wins.
type Source uint8

// The sources.
const (
	FromFile Source = iota
	FromVariable
	FromFlag
)

// A Value is what someone gave for one name.
type Value struct {
	Name, Text string // as they were written
	Source     Source
	Where      string // "FILE:LINE", if it is from a file
	Implied    bool   // nobody wrote it; it follows from what they did write
}

// Origin names the value in a message: "--dir", "RESPMUX_DIR" or "a.toml:3: dir".
func (v Value) Origin() string {
	if v.Source == FromFile {
		return v.Where + ": " + v.Name
	}
	return v.Spell(v.Name)
}

// Spell returns a name as it is written in the value's source.
func (v Value) Spell(name string) string {
	switch v.Source {
	case FromFlag:
		return "--" + name
	case FromVariable:
		return Prefix + strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace(name))
	}
	return name
}

// Bad returns the error for a value that was refused. It never shows a secret.
func (v Value) Bad(cause error) error {
	if !IsSecret(v.Name) {
		return fmt.Errorf("%s: cannot use %q: %w", v.Origin(), v.Text, cause)
	}
	if v.Text != "" && strings.Contains(cause.Error(), v.Text) {
		cause = errors.New(strings.ReplaceAll(cause.Error(), v.Text, Mask))
	}
	return fmt.Errorf("%s: %w", v.Origin(), cause)
}

// Unknown returns the error for a name that is none of known. It suggests the
// nearest, or else gives advice.
func (v Value) Unknown(known []string, advice string) error {
	if name := Nearest(v.Name, known); name != "" {
		advice = "did you mean " + v.Spell(name) + "?"
	}
	return fmt.Errorf("%s: unknown setting; %s", v.Origin(), advice)
}

// Fold returns the form in which names are compared: letter case, "-", "_" and
// "." make no difference.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-_.", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// IsSecret reports whether a setting's name says that its value must not be shown.
func IsSecret(name string) bool {
	return slices.ContainsFunc([]string{"pass", "password", "passphrase", "auth", "secret", "token", "apikey"}, func(ending string) bool {
		return strings.HasSuffix(Fold(name), ending) && !strings.HasSuffix(Fold(name), "no"+ending)
	})
}

// Nearest returns the one of known that name is probably a slip for, or "".
func Nearest(name string, known []string) string {
	folded := make([]string, len(known))
	for i, candidate := range known {
		folded[i] = Fold(candidate)
	}
	i := slices.Index(folded, suggest.Nearest(Fold(name), folded))
	if i < 0 {
		return ""
	}
	return known[i]
}

// Flags reads "--name value" and "--name=value". A name needs no declaration,
// since the plugins that own some are chosen by others. One with no value after
// it is "yes", if bare allows that.
func Flags(args []string, bare func(name string) bool) (values []Value, err error) {
	for len(args) > 0 {
		flag, isFlag := strings.CutPrefix(args[0], "-")
		if !isFlag && len(values) == 0 {
			return nil, errors.New("settings are given as --name value, and a file as --config FILE")
		} else if !isFlag { // not shown, since it may be half a password
			return nil, fmt.Errorf("%s: a stray word follows its value; quote a value that has spaces", values[len(values)-1].Origin())
		}
		name, text, hasText := strings.Cut(strings.TrimPrefix(flag, "-"), "=")
		if strings.Contains(name, " ") { // as a compose file's list may have it
			name, text, hasText = strings.Cut(strings.TrimPrefix(flag, "-"), " ")
		}
		v := Value{Name: name, Text: text, Source: FromFlag}
		args = args[1:]
		switch {
		case hasText:
		case takesWords(name) && len(args) > 0 && !strings.HasPrefix(args[0], "--"):
			end := slices.IndexFunc(append(slices.Clone(args), "--"), func(arg string) bool { return strings.HasPrefix(arg, "--") })
			v.Text, args = strings.Join(args[:end], " "), args[end:]
		case len(args) > 0 && !strings.HasPrefix(args[0], "--"):
			v.Text, args = args[0], args[1:]
		case bare(name):
			v.Text = "yes"
		default:
			return nil, fmt.Errorf("%s needs a value; write one that begins with -- as %[1]s=VALUE", v.Origin())
		}
		values = append(values, v)
	}
	return values, nil
}

// serviceLink matches what Kubernetes sets for a service named respmux or respmux-*.
var serviceLink = regexp.MustCompile(`^\w*(_SERVICE_(HOST|PORT\w*)=|_PORT_\d+_(TCP|UDP|SCTP)\w*=|_PORT=(tcp|udp|sctp)://)`)

// Variables reads the RESPMUX_ variables of an environment. An empty one counts
// as not set, since that is what a template with a missing value makes.
func Variables(environ []string) (values []Value) {
	for _, variable := range environ {
		if rest, ok := strings.CutPrefix(variable, Prefix); ok && !serviceLink.MatchString(variable) {
			if name, text, _ := strings.Cut(rest, "="); text != "" {
				values = append(values, Value{Name: name, Text: text, Source: FromVariable})
			}
		}
	}
	return values
}

// Merge keeps, for each name, the last value from the strongest source. As in Redis, one
// source's values of save and client-output-buffer-limit add up, and an empty one starts again.
func Merge(values ...Value) (merged []Value) {
	slices.SortStableFunc(values, func(a, b Value) int { return cmp.Compare(a.Source, b.Source) })
	for _, v := range values {
		if i := slices.IndexFunc(merged, func(old Value) bool { return Fold(old.Name) == Fold(v.Name) }); i >= 0 {
			if old := merged[i]; addsUp(v.Name) && old.Source == v.Source && !old.Implied && old.Text != "" && v.Text != "" {
				v.Text = old.Text + " " + v.Text
			}
			merged = slices.Delete(merged, i, i+1)
		}
		merged = append(merged, v)
	}
	return merged
}
