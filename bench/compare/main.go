// Compare measures respmux beside Redis and redcon, and prints Markdown tables.
// See bench/README.md.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

func scenarios() map[string]func(settings) []experiment {
	return map[string]func(settings) []experiment{
		"speed":     speed,
		"wide":      wide,
		"loads":     loads,
		"types":     types,
		"large":     large,
		"lua":       scripts,
		"isolation": isolation,
		"memory":    memory,
		"bound":     bound,
		"persist":   persist,
		"pauses":    pauses,
		"idle":      idle,

		"bullmq":      bullmq,
		"cluster":     cluster,
		"proxy":       proxy,
		"streams":     streams,
		"neighbours":  neighbours,
		"replication": replication,
	}
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run() error {
	usage := "usage: go run ./compare [flags] SCENARIO...\nscenarios: " + strings.Join(slices.Sorted(maps.Keys(scenarios())), ", ")
	s := settings{rows: regexp.MustCompile("")}
	flag.IntVar(&s.rounds, "rounds", 5, "how many times to measure each row on each peer")
	flag.Float64Var(&s.size, "size", 1, "factor for durations and for numbers of keys, groups and idle connections")
	flag.IntVar(&s.keys, "keys", 2_000_000, "string keys in the memory scenario")
	flag.IntVar(&s.threads, "threads", 0, "redis-benchmark's --threads; makes each run last at least 5 s")
	flag.Func("rows", "measure only the rows whose names match this `regexp`", func(text string) (err error) {
		s.rows, err = regexp.Compile(text)
		return err
	})
	jsonPath := flag.String("json", "", "save the results in this `file`")
	svgPath := flag.String("svg", "", "draw the results in this `file`")
	from := flag.String("from", "", "measure nothing, and show the results saved in this `file`")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, usage)
		flag.PrintDefaults()
	}
	var names []string
	for flag.Parse(); flag.NArg() > 0; _ = flag.CommandLine.Parse(flag.Args()[1:]) { // a bad flag exits
		if scenarios()[flag.Arg(0)] == nil {
			return fmt.Errorf("no scenario %q\n%s", flag.Arg(0), usage)
		}
		names = append(names, flag.Arg(0))
	}

	var results report.Results
	var err error
	switch {
	case s.rounds < 1 || !(s.size > 0) || s.keys < 1:
		return errors.New("-rounds, -size and -keys must be positive")
	case *from != "":
		results, err = recall(*from, s, names)
	case len(names) == 0:
		return errors.New(usage)
	default:
		results, err = measure(s, names)
	}
	if len(results.Tables) == 0 {
		if err == nil {
			err = fmt.Errorf("no row matches the scenarios %q and -rows %q", names, s.rows)
		}
		return err
	}
	return errors.Join(err, save(results, *jsonPath, *svgPath))
}

// measure runs scenarios and prints their tables. It returns what it measured
// even when part of it failed.
func measure(s settings, names []string) (report.Results, error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGPIPE)
	defer stop()
	version, err := exec.CommandContext(ctx, "redis-benchmark", "--version").Output()
	if err == nil {
		version, err = exec.CommandContext(ctx, "redis-server", "--version").Output()
	}
	if err != nil {
		return report.Results{}, fmt.Errorf("install redis-server and redis-tools: %w", err)
	}
	lab, err := peer.NewLab(ctx)
	if err != nil {
		return report.Results{}, err
	}
	defer lab.Close()

	results := report.Results{Command: "go run ./compare " + strings.Join(os.Args[1:], " "), Machine: machine(version)}
	fmt.Print(results.Heading())
	var failures error
	for _, name := range names {
		rows, err := runRounds(ctx, lab, s, scenarios()[name](s))
		if ctx.Err() != nil {
			return results, errors.New("interrupted")
		}
		failures = errors.Join(failures, err)
		if table := (report.Table{Name: name, Rows: rows}); len(rows) > 0 {
			results.Tables = append(results.Tables, table)
			fmt.Print(table.Markdown())
		}
	}
	return results, failures
}

func machine(redisVersion []byte) string {
	find := func(pattern string, text []byte) string {
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return "unknown"
	}
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // the model is optional
	return fmt.Sprintf("%d cores (%s), %s/%s, %s, Redis %s", runtime.NumCPU(), find(`model name\s*: (.*)`, cpuinfo),
		runtime.GOOS, runtime.GOARCH, runtime.Version(), find(`v=(\S+)`, redisVersion))
}

// recall prints and returns the saved rows that the command line selects.
func recall(path string, s settings, names []string) (report.Results, error) {
	var saved report.Results
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &saved)
	}
	if err != nil {
		return report.Results{}, fmt.Errorf("-from: %w", err)
	}
	results := report.Results{Command: saved.Command, Machine: saved.Machine}
	fmt.Print(results.Heading())
	for _, table := range saved.Tables {
		table.Rows = slices.DeleteFunc(table.Rows, s.skips)
		if len(table.Rows) > 0 && (len(names) == 0 || slices.Contains(names, table.Name)) {
			results.Tables = append(results.Tables, table)
			fmt.Print(table.Markdown())
		}
	}
	return results, nil
}

func save(results report.Results, jsonPath, svgPath string) error {
	if jsonPath != "" {
		text, err := json.MarshalIndent(results, "", "\t")
		if err != nil {
			return err
		}
		if err := os.WriteFile(jsonPath, append(text, '\n'), 0o644); err != nil {
			return err
		}
	}
	if svgPath == "" {
		return nil
	}
	chart, err := results.Chart()
	if err != nil {
		return err
	}
	return os.WriteFile(svgPath, []byte(chart), 0o644)
}
