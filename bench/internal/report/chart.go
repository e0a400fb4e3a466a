package report

import (
	"errors"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// The chart's geometry, in pixels.
const (
	chartWidth = 860
	barsLeft   = 300
	barsWidth  = 400 // of the longest bar
	barPitch   = 16
	rowGap     = 10
	chartTop   = 56
)

// ink has a contrast of over 4 to 1 with both white and near-black. The chart has
// no background, and an image cannot know the theme of the page around it.
const ink = "#747d88"

// Chart draws each peer's processor time, as a ratio to the baseline's, as an SVG bar, for every
// row that has one.
func (r Results) Chart() (string, error) {
	var rows []Row
	var peers []string
	longest := 1.0
	for _, t := range r.Tables {
		for _, row := range t.Rows {
			if len(row.bars()) > 0 {
				rows = append(rows, row)
			}
			for _, bar := range row.bars() {
				longest = max(longest, bar.ratio)
				if !slices.Contains(peers, bar.peer) {
					peers = append(peers, bar.peer)
				}
			}
		}
	}
	if len(rows) == 0 {
		return "", errors.New("nothing to chart: no row has a ratio to " + Baseline)
	}
	palette := []string{"#2f81f7", "#d9730d", "#1f9e89", "#a371f7", "#db61a2"}
	scale := barsWidth / longest

	var b strings.Builder
	rect := func(x float64, y int, width float64, peer string) {
		fmt.Fprintf(&b, `<rect x="%.1f" y="%d" width="%.1f" height="12" rx="2" fill="%s"/>`+"\n",
			x, y, width, palette[slices.Index(peers, peer)%len(palette)])
	}
	text := func(x float64, y int, anchor, s string) {
		fmt.Fprintf(&b, `<text x="%.1f" y="%d" text-anchor="%s">%s</text>`+"\n", x, y+11, anchor, html.EscapeString(s))
	}
	for i, peer := range peers {
		rect(float64(barsLeft/2+130*i), 8, 12, peer)
		text(float64(barsLeft/2+130*i+18), 8, "start", peer)
	}
	level := barsLeft + scale
	text(level, chartTop-22, "middle", Baseline+" = 1")
	y := chartTop
	for _, row := range rows {
		bars := row.bars()
		text(barsLeft-10, y+(len(bars)-1)*barPitch/2, "end", row.Name)
		for _, bar := range bars {
			rect(barsLeft, y, bar.ratio*scale, bar.peer)
			text(max(level, barsLeft+bar.ratio*scale)+6, y, "start",
				fmt.Sprintf("%s× (%s µs)", number(bar.ratio), number(row.median(bar.peer, cpu))))
			y += barPitch
		}
		y += rowGap
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="%[3]s">
<title>Processor time for each request, as a ratio to %[4]s; shorter is better</title>
%[5]s<path d="M%.1[6]f %[7]dV%[2]d" stroke="%[3]s" stroke-dasharray="4 3"/>
</svg>
`, chartWidth, y, ink, Baseline, b.String(), level, chartTop-6), nil
}

type bar struct {
	peer  string
	ratio float64
}

func (r Row) bars() []bar {
	var bars []bar
	for _, s := range r.Series {
		if ratio := r.ratio(s.Peer, Baseline, cpu); s.Peer != Baseline && !math.IsNaN(ratio) {
			bars = append(bars, bar{s.Peer, max(ratio, 0)})
		}
	}
	return bars
}
