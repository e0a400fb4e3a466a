package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/respmux/respmux/router"
)

// A field is a [pflag.Value] for a variable of any type. It prints the variable
// as CONFIG GET would.
type field[T any] struct {
	p     *T
	kind  string
	parse func(text string) (T, error)
	show  func(T) string // nil for fmt.Sprint
}

func (f field[T]) Type() string { return f.kind }

func (f field[T]) Set(text string) error {
	value, err := f.parse(text)
	if err == nil {
		*f.p = value
	}
	return err
}

func (f field[T]) String() string {
	if f.show == nil {
		return fmt.Sprint(*f.p)
	}
	return f.show(*f.p)
}

func text(p *string, kind string) pflag.Value {
	return field[string]{p: p, kind: kind, parse: func(text string) (string, error) { return text, nil }}
}

func oneOf(p *string, choices ...string) pflag.Value {
	return field[string]{p: p, kind: strings.Join(choices, "|"), parse: func(text string) (string, error) {
		text = strings.ToLower(strings.TrimSpace(text))
		if !slices.Contains(choices, text) {
			return "", fmt.Errorf("write one of %s", strings.Join(choices, ", "))
		}
		return text, nil
	}}
}

const switchKind = "yes|no"

func yesNo(p *bool) pflag.Value {
	return field[bool]{p, switchKind, func(text string) (bool, error) {
		i := slices.Index([]string{"no", "yes", "false", "true", "off", "on", "0", "1"}, strings.ToLower(strings.TrimSpace(text)))
		if i < 0 {
			return false, errors.New("write yes or no")
		}
		return i%2 == 1, nil
	}, showSwitch}
}

func showSwitch(on bool) string {
	if on {
		return "yes"
	}
	return "no"
}

func count[T int | int64](p *T, least, most T) pflag.Value {
	return field[T]{p: p, kind: "number", parse: func(text string) (T, error) {
		n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
		if err != nil || n < int64(least) || n > int64(most) {
			return 0, fmt.Errorf("write a whole number from %d to %d", least, most)
		}
		return T(n), nil
	}}
}

func size[T int | int64](p *T, least T) pflag.Value {
	return field[T]{p: p, kind: "size", parse: func(text string) (T, error) {
		words := strings.Fields(text)
		if len(words) == 2 && unicode.IsLetter(rune(words[1][0])) {
			text = words[0] + words[1]
		}
		n, err := router.ParseSize([]byte(strings.TrimSpace(text)))
		if err != nil {
			return 0, errors.New("write a whole number of bytes, or one with a unit, such as 512kb, 64mb or 4gb")
		} else if n < int64(least) {
			return 0, fmt.Errorf("write at least %d", least)
		}
		return T(n), nil
	}}
}

func fileMode(p *fs.FileMode) pflag.Value {
	return field[fs.FileMode]{p, "mode", func(text string) (fs.FileMode, error) {
		mode, err := strconv.ParseUint(strings.TrimSpace(text), 8, 9)
		if err != nil {
			return 0, errors.New("write permissions in octal, such as 770")
		}
		return fs.FileMode(mode), nil
	}, func(mode fs.FileMode) string { return strconv.FormatUint(uint64(mode), 8) }}
}

// seconds takes a number of them, as Redis does, or a duration with units.
func seconds(p *time.Duration) pflag.Value {
	return field[time.Duration]{p, "seconds", func(text string) (time.Duration, error) {
		text = strings.ToLower(strings.TrimSpace(text))
		if strings.Trim(text, "0123456789") == "" {
			text += "s"
		}
		d, err := time.ParseDuration(text)
		if err != nil || d < 0 {
			return 0, errors.New("write a number of seconds, or a duration such as 90s, 15m or 24h")
		}
		return d, nil
	}, func(d time.Duration) string {
		if d%time.Second != 0 {
			return d.String()
		}
		return strconv.FormatInt(int64(d/time.Second), 10)
	}}
}

// splitList takes words between spaces or commas, or "none".
func splitList(text string) []string {
	if strings.EqualFold(text, "none") {
		return nil
	}
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func joinList(all []string) string { return strings.Join(all, " ") }

func words(p *[]string) pflag.Value {
	return field[[]string]{p, "names", func(text string) ([]string, error) { return splitList(text), nil }, joinList}
}

func addresses(p *[]string) pflag.Value {
	return field[[]string]{p, "addresses", func(text string) ([]string, error) {
		all := splitList(text)
		for _, addr := range all {
			if strings.Contains(addr, "://") || socketPath(addr) == "" && !isHostPort(addr) {
				return nil, errors.New("write HOST:PORT, such as 127.0.0.1:6380, or unix:PATH, or none")
			}
		}
		return all, nil
	}, joinList}
}

func tcpAddress(p *string) pflag.Value {
	return field[string]{p: p, kind: "address", parse: func(text string) (string, error) {
		addr := joinList(splitList(text))
		if addr != "" && !isHostPort(addr) {
			return "", errors.New("write HOST:PORT, such as 127.0.0.1:9121, or none")
		}
		return addr, nil
	}}
}

func isHostPort(addr string) bool {
	_, port, _ := net.SplitHostPort(addr)
	_, err := strconv.ParseUint(port, 10, 16)
	return err == nil
}

// socketPath returns the path of a Unix socket's address, and "" for any other.
func socketPath(addr string) string {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok || strings.Contains(addr, "/") {
		return path
	}
	return ""
}
