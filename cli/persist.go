package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/router"
)

// storage holds the settings of persistence.
type storage struct {
	options    persist.Options
	appendOnly bool
}

func (c *storage) table() []setting {
	o := &c.options
	fsync := field[persist.Fsync]{p: &o.Fsync, kind: "always|everysec|no", parse: func(text string) (f persist.Fsync, err error) {
		err = f.Set(text)
		return f, err
	}}
	save := field[persist.SaveRules]{p: &o.Save, kind: "pairs", parse: func(text string) (rules persist.SaveRules, err error) {
		err = rules.Set(text)
		return rules, err
	}}
	return []setting{
		{"dir", "", text(&o.Dir, "directory"), "where to keep the data; without it the server stays in memory"},
		{"dbfilename", "dump.rdb", text(&o.DumpName, "name"), "the name of the snapshot in dir"},
		{"appendonly", "yes", yesNo(&c.appendOnly), "with dir, log every change"},
		{"appendfsync", "everysec", fsync, "when to sync the log"},
		{"save", "3600 1 300 100 60 10000", save, "with dir, take a snapshot by these pairs of seconds and changes; empty for none"},
		{"auto-aof-rewrite-min-size", "", nil, "the least size at which the log is replaced by a snapshot"},
		{"auto-aof-rewrite-percentage", "", nil, "the same, as a percentage of the last snapshot's size; 0 is never"},
		{"skip-unsupported", "no", yesNo(&o.SkipUnsupported), "load a dump.rdb without its module values"},
		{"drop-types", "", words(&o.DropTypes), "start without the keys of these value types, whose plugins have been removed"},
	}
}

func (s *server) installPersistence() error {
	o := s.storage.options
	o.NoLog = !s.storage.appendOnly
	for _, wish := range []struct {
		name    string
		durable bool
	}{{"appendonly", !o.NoLog}, {"appendfsync", o.Fsync == persist.Always}, {"save", len(o.Save) > 0}, {"skip-unsupported", o.SkipUnsupported}, {"dbfilename", o.DumpName != ""}} {
		switch v, given := s.origin(wish.name); {
		case !given || !wish.durable || o.Dir != "" || wish.name == "dbfilename" && v.Source == conf.FromFile && v.Text == "dump.rdb":
		case v.Source == conf.FromFlag && wish.name != "skip-unsupported":
			o.Dir, s.storage.options.Dir = ".", "." // as Redis does
		default:
			return fmt.Errorf("%s: nothing is stored without %s", v.Origin(), v.Spell("dir"))
		}
	}
	if o.Dir == "" { // so that a check prints what holds
		s.storage.appendOnly, s.storage.options.Save = false, nil
	}
	if store := persist.Plugin(o); s.checking {
		s.router.Install(router.PluginFunc(store.Install)) // which, never started, leaves the directory alone
	} else {
		s.router.Install(store)
	}
	return nil
}

func (p *program) checkCommand() *cobra.Command {
	var dir, into string
	cmd := &cobra.Command{
		Use: "check --dir DIR", Short: "Inspect a data directory, or repair it into a copy", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case dir == "":
				return errors.New("name the data directory with --dir")
			case into != "":
				return persist.Repair(cmd.Context(), dir, into, p.out)
			}
			return persist.Check(cmd.Context(), dir, p.out)
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the `directory`, which no server may be using")
	cmd.Flags().StringVar(&into, "repair-into", "", "copy all that comes before any damage to this new `directory`")
	return cmd
}
