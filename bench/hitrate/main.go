// Command hitrate replays access traces against each eviction policy and against
// otter, and prints their hit rates as a Markdown table.
//
//	go run ./hitrate [-capacities 1000,5000,15000] [-generated=false] [trace ...]
//
// A trace has a line "first count" for each run of accesses to consecutive keys,
// as published with the ARC paper, and may be gzipped. Generated scans, loops and
// Zipf workloads follow the traces, at capacities of their own. Every miss is
// followed by an insert, and capacity is counted in keys.
//
// The last column is the adaptive policy's lead, in points, over the better of
// LRU and otter. Hash seeds differ from run to run, and so do the last digits.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

func main() {
	capacities := flag.String("capacities", "1000,5000,15000", "capacities in keys for the traces, separated by commas")
	generate := flag.Bool("generated", true, "also replay the generated workloads")
	estimates := flag.Bool("estimates", false, "check the estimates of the hit rate at other budgets, as estimate / replay")
	flag.Parse()
	table := printTable
	if *estimates {
		table = printEstimates
	}
	if err := run(os.Stdout, table, flag.Args(), *capacities, *generate); err != nil {
		fmt.Fprintln(os.Stderr, "hitrate:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, table func(io.Writer, []workload) error, traces []string, capacities string, generate bool) error {
	var sizes []int
	for field := range strings.SplitSeq(capacities, ",") {
		size, err := strconv.Atoi(field)
		if err != nil || size < 1 {
			return fmt.Errorf("capacity %q is not a positive number", field)
		}
		sizes = append(sizes, size)
	}
	var workloads []workload
	for _, path := range traces {
		keys, err := loadTrace(path)
		if err != nil {
			return err
		}
		workloads = append(workloads, workload{filepath.Base(path), keys, sizes})
	}
	if generate {
		workloads = append(workloads, generated()...)
	}
	if len(workloads) == 0 {
		return errors.New("nothing to replay: name a trace, or leave -generated on")
	}
	return table(out, workloads)
}

func printTable(out io.Writer, workloads []workload) error {
	names := []string{"adaptive", "lru", "lru-k", "lfu", "random", "otter"}
	fmt.Fprintf(out, "| %-12s | capacity |", "workload")
	for _, name := range names {
		fmt.Fprintf(out, " %8s |", name)
	}
	fmt.Fprintf(out, "     lead |\n| ------------ |%s\n", strings.Repeat(" -------: |", len(names)+2))

	for _, w := range workloads {
		for _, capacity := range w.capacities {
			rates := map[string]float64{}
			fmt.Fprintf(out, "| %-12s | %8d |", w.name, capacity)
			for _, name := range names {
				hits, err := replay(name, capacity, w.keys)
				if err != nil {
					return fmt.Errorf("%s on %s: %w", name, w.name, err)
				}
				rates[name] = 100 * float64(hits) / float64(len(w.keys))
				fmt.Fprintf(out, " %7.1f%% |", rates[name])
			}
			fmt.Fprintf(out, " %+8.1f |\n", rates["adaptive"]-max(rates["lru"], rates["otter"]))
		}
	}
	return nil
}
