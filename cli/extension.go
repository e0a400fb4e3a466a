package cli

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
)

// An Extension adds to the command line what not every program should link, as package clustercmd does.
type Extension interface {
	// Settings become flags of serve, variables and keys of the file.
	Settings() *pflag.FlagSet
	// Install is called once they have been set, with the data directory or "". If checking, the
	// server will stop as soon as it has started, and must connect to nobody.
	Install(r *router.Router, dir string, checking bool) error
	// Command returns a command to go beside serve.
	Command() *cobra.Command
}

// MainWith is [Main] with an extension.
func MainWith(r *router.Router, extension Extension, options ...respmux.Option) {
	options = append(steerCollector(r), options...)
	p := &program{
		name: filepath.Base(os.Args[0]), router: r, extension: extension, options: options,
		environ: os.Environ(), in: os.Stdin, out: os.Stdout, err: os.Stderr,
	}
	os.Exit(p.run(p.untilSignalled(), os.Args[1:]))
}

func (p *program) extensionSection() (part section) {
	if p.extension == nil {
		return part
	}
	name := p.extension.Command().Name()
	part.title = strings.ToUpper(name[:1]) + name[1:]
	flags := p.extension.Settings()
	flags.SortFlags = false
	flags.VisitAll(func(f *pflag.Flag) {
		value := f.Value
		if value.Type() == "bool" {
			value = flagSwitch{value}
		}
		part.rows = append(part.rows, setting{f.Name, value.String(), value, strings.ReplaceAll(f.Usage, "`", "")})
	})
	return part
}

// A flagSwitch has a boolean flag take yes and no.
type flagSwitch struct{ flag pflag.Value }

func (s flagSwitch) Type() string   { return switchKind }
func (s flagSwitch) String() string { return showSwitch(s.flag.String() == "true") }

func (s flagSwitch) Set(text string) error {
	var on bool
	if err := yesNo(&on).Set(text); err != nil {
		return err
	}
	return s.flag.Set(strconv.FormatBool(on))
}
