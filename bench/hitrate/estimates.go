package main

import (
	"fmt"
	"io"
	"math"
)

// printEstimates sets the cache's estimates for other budgets beside full replays at those budgets.
func printEstimates(out io.Writer, workloads []workload) error {
	fmt.Fprint(out, "| workload | capacity | half | once | twice | four times | worst error |\n| --- | --: | --: | --: | --: | --: | --: |\n")
	for _, w := range workloads {
		for _, capacity := range w.capacities {
			_, estimates, err := replayOurs("adaptive", capacity, w.keys)
			if err != nil {
				return err
			}
			fmt.Fprintf(out, "| %s | %d |", w.name, capacity)
			var worst float64
			for _, e := range estimates {
				hits, err := replay("adaptive", int(e.Scale*float64(capacity)), w.keys)
				if err != nil {
					return err
				}
				guess, truth := 100*e.HitRate, 100*float64(hits)/float64(len(w.keys))
				fmt.Fprintf(out, " %.1f / %.1f |", guess, truth)
				worst = max(worst, math.Abs(guess-truth))
			}
			fmt.Fprintf(out, " %.1f |\n", worst)
		}
	}
	return nil
}
