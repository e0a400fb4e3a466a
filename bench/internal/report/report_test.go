package report

import (
	"encoding/xml"
	"fmt"
	"math"
	"strings"
	"testing"
)

func TestStatistics(t *testing.T) {
	var countdown []float64
	for i := range 200 {
		countdown = append(countdown, float64(200-i))
	}
	for _, c := range []struct {
		name      string
		got, want float64
	}{
		{"median of an odd count", Median([]float64{9, 1, 2}), 2},
		{"median of an even count", Median([]float64{9, 1, 2, 4}), 3},
		{"median of none", Median(nil), math.NaN()},
		{"p99 of many", Percentile(countdown, 99), 198},
		{"p99 of few", Percentile([]float64{1, 7, 3}, 99), 7},
		{"p99 of none", Percentile(nil, 99), math.NaN()},
		{"spread", Spread([]float64{90, 115, 100}), 0.25},
		{"spread of one", Spread([]float64{1}), math.NaN()},
		{"spread about zero", Spread([]float64{0, 0, 1}), math.NaN()},
	} {
		if fmt.Sprint(c.got) != fmt.Sprint(c.want) { // NaN equals itself only as text
			t.Errorf("%s = %v, want %v", c.name, c.got, c.want)
		}
	}
}

func TestNumbersHaveThreeDigits(t *testing.T) {
	for x, want := range map[float64]string{0: "0", 0.04712: "0.0471", 1.256: "1.26", -12.34: "-12.3",
		8192: "8192", 45678: "45.7k", 2_345_678: "2.35M"} {
		if got := number(x); got != want {
			t.Errorf("number(%v) = %q, want %q", x, got, want)
		}
	}
}

func sampleRow() Row {
	return Row{Name: "GET <a|b>", Unit: "req/s", Series: []Series{
		{Peer: Baseline, Samples: []Sample{{Value: 90, CPUMicros: 4}, {Value: 110, CPUMicros: 4}}},
		{Peer: "ours", Samples: []Sample{{Value: 180, CPUMicros: 3}, {Value: 220, CPUMicros: 3}}},
		{Peer: "broken", Failure: "no\nreply"},
	}}
}

func TestARatioPairsTheRounds(t *testing.T) {
	row := Row{Series: []Series{
		{Peer: Baseline, Samples: []Sample{{Value: 10}, {Value: 20}, {Value: 40}}},
		{Peer: "ours", Samples: []Sample{{Value: 30}, {Value: 20}, {Value: 120}}},
	}}
	if got := row.ratio("ours", Baseline, value); got != 3 {
		t.Errorf("got %v, want 3", got)
	}
}

func TestVerdicts(t *testing.T) {
	for target, want := range map[Target]string{
		{Peer: "ours", Of: Baseline, Min: 2}:              "≥ 2 × Redis: met",
		{Peer: "ours", Of: Baseline, Min: 2.5}:            "≥ 2.5 × Redis: **missed** (2.00)",
		{Peer: "ours", Of: Baseline, Max: 0.5, CPU: true}: "CPU ≤ 0.5 × Redis: **missed** (0.750)",
		{Peer: "ours", Min: 150, Max: 250}:                "150 to 250: met",
		{Peer: "ours", Of: "broken", Min: 1}:              "≥ 1 × broken: **not measured**",
		{Peer: "broken", Max: 1}:                          "≤ 1: **not measured**",
	} {
		if got := sampleRow().verdict(target); got != want {
			t.Errorf("%+v: got %q, want %q", target, got, want)
		}
	}
}

func TestMarkdownShowsFailuresAndOmitsEmptyColumns(t *testing.T) {
	const want = `
## speed

| row | peer | median | spread | × Redis | CPU µs/request | CPU × Redis | target |
| --- | --- | --: | --: | --: | --: | --: | --- |
| GET <a\|b> | Redis | 100 req/s | 20% | 1.00 | 4.00 | 1.00 |  |
|  | ours | 200 req/s | 20% | 2.00 | 3.00 | 0.750 |  |
|  | broken | **failed** |  |  |  |  | no reply |
`
	if got := (Table{"speed", []Row{sampleRow()}}).Markdown(); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestChartDrawsRatiosAndKeepsNamesAsText(t *testing.T) {
	chart, err := Results{Tables: []Table{{Rows: []Row{sampleRow()}}}}.Chart()
	if err != nil {
		t.Fatal(err)
	}
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(chart), &svg); err != nil {
		t.Fatal(err)
	}
	if got, want := strings.Join(svg.Texts, "; "), "ours; Redis = 1; GET <a|b>; 0.750× (3.00 µs)"; got != want {
		t.Errorf("texts are %q, want %q", got, want)
	}
	if _, err := (Results{}).Chart(); err == nil {
		t.Error("drew a chart of nothing")
	}
}
