package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/cli/internal/shell"
	"github.com/respmux/respmux/router"
)

// The shell's variables, which serve passes over.
const (
	authVariable    = conf.Prefix + "AUTH"
	historyVariable = conf.Prefix + "HISTORY"
)

// shellFlags are named as redis-cli's are.
type shellFlags struct {
	shell.Options
	host, socket       string
	port               uint16
	askPass, useTLS    bool
	ca, cert, key, sni string
}

func (p *program) shellCommand() *cobra.Command {
	f := shellFlags{Options: shell.Options{In: p.in, Out: p.out, Err: p.err}}
	cmd := &cobra.Command{
		Use:   "cli [flags] [command [word...]]",
		Short: "Run a shell, one command, or the commands of a pipe",
		Long: "Run a shell, one command, or the commands of a pipe.\n\n" +
			"The exit status is 1 if a command was answered with an error, and 2 if one could not be run.",
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, words []string) error {
			if !cmd.Flags().Changed("raw") {
				f.Raw = !shell.IsTerminal(p.out)
			}
			if err := f.resolve(p); err != nil {
				return err
			}
			return shell.Run(cmd.Context(), f.Options, words)
		},
	}
	flags := cmd.Flags()
	flags.SetInterspersed(false) // "lrange g k 0 -1"
	flags.Bool("help", false, "show this help")
	flags.StringVarP(&f.host, "host", "h", "127.0.0.1", "the server's `host`, or host:port")
	flags.Uint16VarP(&f.port, "port", "p", 8081, "the server's `port`")
	flags.StringVarP(&f.socket, "socket", "s", "", "the `path` of a Unix socket, instead of host and port")
	flags.StringVarP(&f.Group, "group", "n", "", "the `name` or index of a group to select")
	flags.StringVar(&f.User, "user", "", "the `name` to log in with")
	flags.StringVarP(&f.Password, "pass", "a", "", "the `password`; "+authVariable+" keeps it out of the list of processes")
	flags.BoolVar(&f.askPass, "askpass", false, "ask for the password")
	flags.BoolVar(&f.useTLS, "tls", false, "connect with TLS")
	flags.StringVar(&f.ca, "cacert", "", "a PEM `file` of the authorities to trust, instead of the system's")
	flags.StringVar(&f.cert, "cert", "", "the PEM `file` of the client's certificate")
	flags.StringVar(&f.key, "key", "", "the PEM `file` of its key")
	flags.StringVar(&f.sni, "sni", "", "the `name` that the server's certificate must have, if not the host")
	flags.BoolVar(&f.Raw, "raw", false, "print bare values, as is the default unless output is a terminal")
	return cmd
}

// resolve completes the Options.
func (f *shellFlags) resolve(p *program) (err error) {
	if f.socket != "" {
		f.Network, f.Addr = "unix", f.socket
	} else if _, _, err := net.SplitHostPort(f.host); err == nil {
		f.Network, f.Addr = "tcp", f.host
	} else {
		f.Network, f.Addr = "tcp", net.JoinHostPort(f.host, strconv.Itoa(int(f.port)))
	}
	if f.useTLS || f.ca+f.cert+f.key+f.sni != "" {
		if f.TLS, err = f.tlsConfig(); err != nil {
			return err
		}
	}
	password, _ := p.getenv(authVariable)
	f.Password = cmp.Or(f.Password, password)
	if f.askPass {
		if f.Password, err = p.askPassword(); err != nil {
			return fmt.Errorf("--askpass: %w", err)
		}
	}
	if path, ok := p.getenv(historyVariable); ok {
		f.History = path
	} else if home, ok := p.getenv("HOME"); ok {
		f.History = filepath.Join(home, ".respmux_history")
	}
	for _, route := range p.router.Routes() {
		if route.Is(router.Secret) {
			f.Secret = append(f.Secret, route.Name())
		}
	}
	return nil
}

func (f *shellFlags) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: f.sni}
	if f.ca != "" {
		pem, err := os.ReadFile(f.ca)
		if err != nil {
			return nil, fmt.Errorf("--cacert: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--cacert: %s holds no PEM certificate", f.ca)
		}
	}
	if f.cert+f.key != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, cmp.Or(f.key, f.cert))
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// askPassword reads in raw mode, where Ctrl-C is a key, so that the terminal is
// always restored.
func (p *program) askPassword() (string, error) {
	if !shell.IsTerminal(p.in) {
		return "", errors.New("input is not a terminal; set " + authVariable + " instead")
	}
	tty := p.in.(*os.File)
	before, err := term.MakeRaw(int(tty.Fd()))
	if err != nil {
		return "", err
	}
	password, err := term.NewTerminal(tty, "").ReadPassword("Password: ")
	return password, errors.Join(err, term.Restore(int(tty.Fd()), before))
}
