package cli

// This file describes the settings: in the help of serve, and as a page of the manual.

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/respmux/respmux/router"
)

// described returns the sections, with only the settings that this program has.
func (s *server) described() (all []section) {
	rest := slices.Clone(s.settings)
	for _, part := range s.sections {
		var rows []setting
		for _, row := range part.rows {
			if i := slices.IndexFunc(rest, func(have setting) bool { return have.name == row.name && have.usage == row.usage }); i >= 0 {
				rows, rest = append(rows, row), slices.Delete(rest, i, i+1)
			}
		}
		all = append(all, section{part.title, rows})
	}
	all = append(all, section{"Redis's names for addresses", s.redisTable()}, section{"This program's own", rest})
	return slices.DeleteFunc(all, func(part section) bool { return len(part.rows) == 0 })
}

func (s *server) help() string {
	var b strings.Builder
	fmt.Fprintf(&b, `Run the server.

Usage:
  %s serve [--config FILE] [--check] [--SETTING VALUE]...

Each setting is a flag (--log-format), a variable (RESPMUX_LOG_FORMAT) and a key of the file.
A flag overrides a variable, which overrides the file. A secret can be read from a file, as with
--requirepass-file. --check prints the value of every setting.

      --config file
          a file of settings, groups and users, in TOML or as a redis.conf
      --check yes|no
          check the configuration and print it, without serving
`, s.name)
	for _, part := range s.described() {
		fmt.Fprintf(&b, "\n%s:\n", part.title)
		for _, row := range part.rows {
			fmt.Fprintf(&b, "      --%s %s", row.name, row.kind())
			if row.fallback != "" {
				fmt.Fprintf(&b, " (default %s)", row.fallback)
			}
			fmt.Fprintf(&b, "\n          %s\n", row.usage)
		}
	}
	return b.String()
}

func (p *program) settingsCommand() *cobra.Command {
	return &cobra.Command{
		Use: "settings", Short: "Print the reference of the settings, in Markdown", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := p.newServer()
			if err != nil {
				return err
			}
			s.checking, s.report = true, s.reference
			if err := s.assemble(); err != nil {
				return err
			}
			return s.serve(cmd.Context())
		},
	}
}

// reference needs a server that has started, since only that knows the plugins' defaults.
func (s *server) reference(h *router.Host) string {
	var b strings.Builder
	fmt.Fprintf(&b, "# Settings\n\nThis page is the output of `%s settings`. Each setting is a flag, a variable and a key of the file.\n"+
		"`CONFIG GET` shows them, and `CONFIG SET` changes those marked *live*.\n", s.name)
	for _, part := range s.described() {
		fmt.Fprintf(&b, "\n## %s\n\n| Setting | Default | Live | Meaning |\n| --- | --- | --- | --- |\n", part.title)
		for _, row := range part.rows {
			live, _ := s.live(row.name)
			fallback, changes := row.fallback, ""
			if live.Set != nil {
				changes = "live"
			}
			if row.value == nil {
				fallback = cmp.Or(fallback, withUnits(live.Get(h)))
			}
			fmt.Fprintf(&b, "| `%s` | %s | %s | %s |\n", row.name, fallback, changes, strings.NewReplacer("*", `\*`, "|", `\|`).Replace(row.usage))
		}
	}
	return b.String()
}

// withUnits writes whole megabytes as such.
func withUnits(text string) string {
	all := strings.Fields(text)
	for i, word := range all {
		if n, _ := strconv.ParseInt(word, 10, 64); n > 0 && n%(1<<20) == 0 {
			all[i] = fmt.Sprint(n>>20, "mb")
		}
	}
	return strings.Join(all, " ")
}
