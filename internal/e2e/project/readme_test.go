//go:build !race

package project

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestTheProgramInTheReadmeAnswersAsShown(t *testing.T) {
	readme := pages(t)[root+"/README.md"]
	dir := newModule(t, "visits", readme)
	run(t, dir, "build", "-o", "visits", ".")
	program := filepath.Join(dir, "visits")
	p := testenv.Start(t, exec.Command(program, "serve", "--dir", filepath.Join(dir, "data"), "--listen", "none", "--redis-listen", "127.0.0.1:0"))
	var listening []string
	testenv.Await(t, "the server", func() bool {
		listening = regexp.MustCompile(`listening {"addr": "(.*?)"`).FindStringSubmatch(p.Output())
		return listening != nil && strings.Contains(p.Output(), "INFO loaded")
	})

	shown := regexp.MustCompile(`(?m)^\$ redis-cli -p 6380 (.*)\n(.*\n)`).FindAllStringSubmatch(readme, -1)
	if len(shown) == 0 {
		t.Fatal("the README shows no command")
	}
	for _, step := range shown {
		args := append([]string{"cli", "--raw=false", "-h", listening[1]}, strings.Fields(step[1])...)
		if got, err := exec.Command(program, args...).CombinedOutput(); string(got) != step[2] {
			t.Errorf("%s gave %q and the error %v; the README has %q", step[1], got, err, step[2])
		}
	}
}

// cell returns what the tables of a section have in a row and a column, or "".
func cell(section, row, column string) string {
	var header []string
	for line := range strings.Lines(section) {
		cells := regexp.MustCompile(` *\| *`).Split(strings.TrimSpace(line), -1)
		switch i := slices.Index(header, column); {
		case line[0] != '|':
			header = nil
		case header == nil:
			header = cells
		case cells[1] == row && i > 0:
			return cells[i]
		}
	}
	return ""
}

// Each figure's link has the row and the column that it comes from as its title.
func TestTheFiguresInTheReadmeAreTheMeasuredOnes(t *testing.T) {
	all := pages(t)
	measured := sections(all[root+"/docs/performance.md"])
	rows := regexp.MustCompile(`(?m)^\|.*`).FindAllString(sections(all[root+"/README.md"])["figures"], -1)
	if len(rows) < 3 {
		t.Fatal("the README has no table of figures")
	}
	figure := regexp.MustCompile(`\| \[([\d.]+)\]\(docs/performance.md#(\S+) "(.*); (.*)"\) \| (lower|higher) \|$`)
	for _, row := range rows[2:] {
		m := figure.FindStringSubmatch(row)
		if m == nil {
			t.Errorf("this row lacks its source, or which way is better: %s", row)
		} else if want := cell(measured[m[2]], m[3], m[4]); m[1] != want {
			t.Errorf("docs/performance.md has %q for %s", want, row)
		}
	}
}
