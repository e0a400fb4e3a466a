// Package cli gives a program respmux's command line, around its own router:
//
//	func main() {
//		r := router.New()
//		r.Install(handlers.Standard()...)
//		r.Handle("visit :group :page<key>", visit, router.Writes())
//		cli.Main(r)
//	}
//
// The program then has the commands serve, cli, routes, settings, check and version. Each
// [router.Setting] that can be set is also a flag, a RESPMUX_ variable and a key
// of the configuration file. A program that does not import this package links
// none of it.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cli/internal/shell"
	"github.com/respmux/respmux/router"
)

// Main runs the command that the program's arguments name, and exits.
//
// It installs in r what its settings configure, so r must not have acl.Configure,
// persist.Plugin or dashboard.Plugin. Options are for what has no setting, such as
// [respmux.Loader]; where there is one, as for [respmux.Limits], it overrides the option.
func Main(r *router.Router, options ...respmux.Option) { MainWith(r, nil, options...) }

// The exit statuses.
const (
	exitRefused = 1 // the shell's command was answered with an error
	exitFailed  = 2
)

// A program is one run of the command line, with all that it takes from its process.
type program struct {
	name      string
	router    *router.Router
	extension Extension // may be nil
	options   []respmux.Option
	environ   []string
	in        io.Reader
	out, err  io.Writer
	running   atomic.Pointer[runningServer] // nil unless the command is serve
}

func (p *program) run(ctx context.Context, args []string) (status int) {
	root := &cobra.Command{
		Use: p.name, Short: "A cache server that speaks the Redis protocol",
		Version: version(), SilenceErrors: true, SilenceUsage: true,
	}
	root.AddCommand(p.serveCommand(), p.shellCommand(), p.routesCommand(), p.settingsCommand(), p.checkCommand(), p.versionCommand())
	if p.extension != nil {
		root.AddCommand(p.extension.Command())
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.SetArgs(append([]string{}, args...)) // nil would mean the process's
	root.SetOut(p.out)
	root.SetErr(p.err)
	err := p.explainRedisStyle(root, args)
	if err == nil {
		err = root.ExecuteContext(ctx)
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, shell.ErrRefused):
		return exitRefused
	default:
		lines := strings.NewReplacer("\n\n", "; ", "\n\t", " ", "\n", "; ", "\r", " ")
		fmt.Fprintf(p.err, "%s: %s\n", p.name, lines.Replace(strings.TrimSpace(err.Error())))
		return exitFailed
	}
}

// explainRedisStyle answers someone who starts the program as they would redis-server.
func (p *program) explainRedisStyle(root *cobra.Command, args []string) error {
	isCommand := func(cmd *cobra.Command) bool { return slices.Contains(args, cmd.Name()) }
	switch {
	case len(args) == 0 || slices.ContainsFunc(root.Commands(), isCommand) || args[0] == "--help" || args[0] == "--version":
		return nil
	case strings.HasPrefix(args[0], "--"):
		name, _, _ := strings.Cut(args[0], "=") // the values may be secrets
		return fmt.Errorf("to run the server, type %s serve before %s and the other flags", p.name, name)
	case strings.ContainsAny(args[0], "./"):
		return fmt.Errorf("to run the server from a file, type: %s serve --config %s", p.name, args[0])
	}
	return nil
}

func (p *program) getenv(name string) (value string, ok bool) {
	for _, variable := range p.environ {
		value, ok = strings.CutPrefix(variable, name+"=")
		if ok {
			return value, true
		}
	}
	return "", false
}

func (p *program) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		Run: func(*cobra.Command, []string) { fmt.Fprintln(p.out, p.name, "version", version()) },
	}
}

// version describes the build. The go command derives the module's version from
// its tag or commit, and marks a tree with uncommitted changes.
func version() string {
	text := "(unknown)"
	if info, ok := debug.ReadBuildInfo(); ok {
		text = info.Main.Version
		for _, dep := range info.Deps {
			if dep.Path == "github.com/respmux/respmux" {
				text += ", on respmux " + dep.Version
			}
		}
	}
	return fmt.Sprintf("%s (%s, %s/%s)", text, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
