package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

// A server is the command serve: the settings, and what it makes of them.
type server struct {
	*program
	config
	storage   storage
	redis     redisSettings
	databases int // as Redis's directive gave it
	sections  []section
	settings  []setting                 // the rows of those, and after assemble the plugins' too
	report    func(*router.Host) string // what a check prints; nil for the configuration
	checking  bool                      // print the configuration instead of serving

	path         string // of the file, or ""
	file         *conf.File
	given        []conf.Value      // the strongest value for each name
	forPlugins   []conf.Value      // those of them that go to a router.Setting
	atStart      map[string]string // each setting, once all were applied
	usersAtStart map[string]string
	notices      []notice // for the log, once there is one

	certificates *transport.Certificates // nil without TLS
}

func (p *program) newServer() (*server, error) {
	s := &server{program: p, config: config{logLevel: logLevel{zap.NewAtomicLevel()}}, file: new(conf.File)}
	s.sections = append(s.config.sections(s.storage.table()), p.extensionSection())
	for _, part := range s.sections {
		s.settings = append(s.settings, part.rows...)
	}
	s.settings = slices.DeleteFunc(s.settings, func(row setting) bool { return slices.Contains(newerNames(), row.name) && s.isPluginSetting(row.name) })
	for _, row := range s.settings {
		if row.value != nil {
			if err := row.value.Set(row.fallback); err != nil {
				return nil, fmt.Errorf("the default of %s: %w", row.name, err)
			}
		}
	}
	return s, nil
}

// assembleDefaults completes the router as serve would, for describing it.
func (p *program) assembleDefaults() (*server, error) {
	s, err := p.newServer()
	if err != nil {
		return nil, err
	}
	return s, s.assemble()
}

func (p *program) serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		// Which flags there are depends on the plugins, and those depend on the flags.
		DisableFlagParsing: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			if slices.Contains(args, "--help") || slices.Contains(args, "-h") {
				return cmd.Help()
			}
			return p.runServer(cmd.Context(), args)
		},
	}
	cmd.SetHelpFunc(func(cmd *cobra.Command, _ []string) {
		if s, err := p.assembleDefaults(); err != nil {
			cmd.PrintErrln(err)
		} else {
			cmd.Print(s.help())
		}
	})
	return cmd
}

func (p *program) runServer(ctx context.Context, args []string) error {
	s, err := p.newServer()
	if err != nil {
		return err
	}
	if err := s.gather(args); err != nil {
		return err
	}
	if err := s.assemble(); err != nil {
		return err
	}
	if err := s.checkNames(); err != nil {
		return err
	}
	return s.locateUser(s.serve(ctx))
}

func (s *server) serve(ctx context.Context) error {
	listeners := s.listeners()
	if len(listeners) == 0 {
		return errors.New("no client could connect; give listen or redis-listen an address")
	}
	options := append(slices.Clone(s.options),
		respmux.MaxMemory(s.maxMemory), respmux.Limits(s.limits), respmux.Reactors(s.reactors),
		respmux.KeepAlive(cmp.Or(s.keepAlive, -1)), respmux.ShutdownGrace(s.grace))
	if s.unprotected {
		options = append(options, respmux.Unprotected())
	}
	log := zap.NewNop()
	if s.checking {
		s.logNotices(s.logger(s.err))
	} else {
		out, err := s.openLog(s.err)
		if err != nil {
			return err
		}
		log = s.logger(out)
		s.greet(log)
		options = append(append(options, listeners...), respmux.Logger(log))
		defer s.reloadOnHangup(ctx, log)()
	}
	srv, err := respmux.New(s.router, options...)
	if err != nil {
		return err
	}
	s.running.Store(&runningServer{srv, log})
	return srv.Run(ctx)
}

// assemble installs the plugins that the settings configure.
func (s *server) assemble() error {
	if err := s.loadCertificates(); err != nil {
		return err
	}
	s.installUsers()
	if err := s.installDashboard(); err != nil {
		return err
	}
	if err := s.installPersistence(); err != nil {
		return err
	}
	if err := s.installReplication(); err != nil {
		return err
	}
	if s.extension != nil {
		if err := s.extension.Install(s.router, s.storage.options.Dir, s.checking); err != nil {
			return err
		}
	}
	s.router.Install(configPlugin{s})
	s.settings = slices.DeleteFunc(s.settings, func(row setting) bool { return row.value == nil && !s.isPluginSetting(row.name) })
	for _, live := range s.router.Settings() {
		if _, listed := find(s.settings, live.Name); !listed && live.Set != nil {
			s.settings = append(s.settings, setting{name: live.Name, usage: cmp.Or(live.Summary, "a setting of one of this program's plugins")})
		}
	}
	return nil
}

// live returns the router's setting with a name.
func (s *server) live(name string) (router.Setting, bool) {
	return byName(s.router.Settings(), name, func(live router.Setting) string { return live.Name })
}
