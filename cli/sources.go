package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cli/internal/conf"
)

// gather reads the flags, the variables and the file, and sets what the table
// receives. The rest waits for the plugins.
func (s *server) gather(args []string) error {
	own := []setting{{name: "config", value: text(&s.path, "")}, {name: "check", value: yesNo(&s.checking)}}
	flags, err := conf.Flags(args, func(name string) bool {
		row, ok := find(slices.Concat(own, s.settings, s.redisTable()), name)
		// An unknown name is reported later, with a suggestion.
		return ok && row.kind() == switchKind || !ok && !s.isPluginSetting(name)
	})
	if err != nil {
		return err
	}
	variables := slices.DeleteFunc(conf.Variables(s.environ), func(v conf.Value) bool {
		return v.Origin() == authVariable || v.Origin() == historyVariable
	})
	rest, err := assign(own, conf.Merge(slices.Concat(variables, flags)...))
	if err != nil {
		return err
	}
	if s.path != "" {
		if s.file, err = conf.Read(s.path); err != nil {
			return err
		}
		if s.path, err = filepath.Abs(s.path); err != nil {
			return err
		}
	}
	given := slices.Concat(s.file.Settings, rest)
	if s.file.IsRedis {
		given = append(s.redisDefaults(), given...)
	}
	for i := range given {
		if given[i], err = s.resolve(given[i]); err != nil {
			return err
		}
	}
	s.given = conf.Merge(given...)
	if err := s.screenDirectives(); err != nil {
		return err
	}
	for _, v := range s.given {
		if v.Text == conf.Mask && conf.IsSecret(v.Name) {
			return fmt.Errorf("%s: that is what --check prints in place of a secret; give the real one", v.Origin())
		}
		if conf.IsSecret(v.Name) && strings.TrimRight(v.Text, "\r\n") != v.Text {
			s.notice("a secret ends in a line break, which clients must send too; remove it if it is a slip", zap.String("setting", v.Origin()))
		}
	}
	if s.forPlugins, err = assign(slices.Concat(s.settings, s.redisTable()), s.given); err != nil {
		return err
	}
	if s.file.IsRedis {
		s.widenLimits()
	}
	return cmp.Or(s.applyRedisNames(), s.checkLimits())
}

// resolve gives a value its present name, and reads a secret that is given as NAME-file.
func (s *server) resolve(v conf.Value) (conf.Value, error) {
	if live, _ := s.live(v.Name); live.Set != nil {
		return v, nil
	}
	v.Name = conf.Rename(v.Name)
	name, isFile := strings.CutSuffix(conf.Fold(v.Name), "file")
	if _, isOurs := find(s.settings, v.Name); isOurs || !isFile || !conf.IsSecret(name) {
		return v, nil
	}
	data, err := os.ReadFile(v.Text)
	if err != nil {
		return v, fmt.Errorf("%s: %w", v.Origin(), err)
	}
	secret := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
	if secret == "" {
		return v, fmt.Errorf("%s: %s is empty", v.Origin(), v.Text)
	}
	v.Name, v.Text, v.Implied = strings.TrimRight(v.Name[:len(v.Name)-len("file")], "-_."), secret, true
	return v, nil
}

// assign sets the values that table receives, and returns the others.
func assign(table []setting, values []conf.Value) (others []conf.Value, err error) {
	for _, v := range values {
		if row, ok := find(table, v.Name); !ok || row.value == nil {
			others = append(others, v)
		} else if err := row.value.Set(v.Text); err != nil {
			return nil, v.Bad(err)
		}
	}
	return others, nil
}

// checkNames refuses a value that no plugin will take.
func (s *server) checkNames() error {
	for _, v := range s.forPlugins {
		if live, ok := s.live(v.Name); ok && live.Set != nil {
			continue
		}
		if _, ok := s.live(v.Name); ok {
			return fmt.Errorf("%s: CONFIG GET shows this, but it cannot be set; leave it out", v.Origin())
		}
		known := names(slices.Concat(s.settings, s.redisTable()))
		if v.Source != conf.FromFile {
			known = append(known, "config", "check")
		}
		return v.Unknown(known, "see "+s.name+" serve --help")
	}
	return nil
}

func (s *server) isPluginSetting(name string) bool {
	_, ok := s.live(name)
	return ok
}

// origin returns the value that was given for a setting.
func (s *server) origin(name string) (v conf.Value, ok bool) {
	return byName(s.given, name, func(v conf.Value) string { return v.Name })
}

func find(table []setting, name string) (setting, bool) {
	return byName(table, name, func(row setting) string { return row.name })
}

func byName[T any](all []T, name string, nameOf func(T) string) (found T, ok bool) {
	i := slices.IndexFunc(all, func(item T) bool { return conf.Fold(nameOf(item)) == conf.Fold(name) })
	if i < 0 {
		return found, false
	}
	return all[i], true
}

func names(table []setting) (all []string) {
	for _, row := range table {
		all = append(all, row.name)
	}
	return all
}
