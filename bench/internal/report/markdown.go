package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Heading says how and where the results were measured.
func (r Results) Heading() string { return fmt.Sprintf("`%s` on %s\n", r.Command, r.Machine) }

// Markdown returns the table with a line for each row and peer. Columns that
// would be empty are left out.
func (t Table) Markdown() string {
	header := []string{"row", "peer", "median", "spread", "× " + Baseline, "p99 ms", "CPU µs/request", "CPU × " + Baseline, "target"}
	var lines [][]string
	for _, row := range t.Rows {
		for i, series := range row.Series {
			line := row.cells(series)
			if i > 0 {
				line[0] = ""
			}
			lines = append(lines, line)
		}
	}
	rule := []string{"---", "---", "--:", "--:", "--:", "--:", "--:", "--:", "---"}
	escape := strings.NewReplacer("|", `\|`, "\n", " ", "\r", "")
	var b strings.Builder
	fmt.Fprintf(&b, "\n## %s\n\n", t.Name)
	for _, line := range append([][]string{header, rule}, lines...) {
		for i, cell := range line {
			if slices.ContainsFunc(lines, func(l []string) bool { return l[i] != "" }) {
				fmt.Fprintf(&b, "| %s ", escape.Replace(cell))
			}
		}
		b.WriteString("|\n")
	}
	return b.String()
}

func (r Row) cells(s Series) []string {
	if s.Failure != "" {
		return []string{r.Name, s.Peer, "**failed**", "", "", "", "", "", s.Failure}
	}
	var spread string
	if x := Spread(s.column(value)); !math.IsNaN(x) {
		spread = fmt.Sprintf("%.0f%%", 100*x)
	}
	optional := func(field func(Sample) float64) string {
		if x := Median(s.column(field)); x > 0 {
			return number(x)
		}
		return ""
	}
	var verdicts []string
	for _, t := range r.Targets {
		if t.Peer == s.Peer {
			verdicts = append(verdicts, r.verdict(t))
		}
	}
	return []string{r.Name, s.Peer, number(Median(s.column(value))) + " " + r.Unit, spread,
		number(r.ratio(s.Peer, Baseline, value)), optional(p99), optional(cpu), number(r.ratio(s.Peer, Baseline, cpu)),
		strings.Join(verdicts, "; ")}
}

// number writes x to three significant digits, and NaN as nothing.
func number(x float64) string {
	switch size := math.Abs(x); {
	case math.IsNaN(x):
		return ""
	case x == 0:
		return "0"
	case size >= 999_500:
		return number(x/1e6) + "M"
	case size >= 10_000:
		return number(x/1e3) + "k"
	default:
		return strconv.FormatFloat(x, 'f', max(0, 2-int(math.Floor(math.Log10(size)))), 64)
	}
}
