package load

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

// RandomKey is the word that redis-benchmark turns into a random [Key].
const RandomKey = "key:__rand_int__"

// Key returns the i-th key, which is 16 bytes long.
func Key(i int) string { return fmt.Sprintf("key:%012d", i) }

// A Benchmark is one run of redis-benchmark.
type Benchmark struct {
	Clients, Depth int
	Keys           int // how many values __rand_int__ takes
	Requests       int
	Threads        int // 0 for the single-threaded mode
	TLS            bool
	Args           []string // a command, or "-t" and the name of a built-in test
	Value          string   // if not empty, the command's last word, which may be too long for an argument
}

// A Timing is what redis-benchmark reports.
type Timing struct {
	PerSecond float64 // +Inf if the run took under a millisecond
	P99Millis float64
}

// Run runs the benchmark against addr. An error reply fails it.
func (b Benchmark) Run(ctx context.Context, addr string) (Timing, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return Timing{}, err
	}
	args := []string{"--csv", "-h", host, "-p", port, "-c", strconv.Itoa(b.Clients),
		"-P", strconv.Itoa(b.Depth), "-r", strconv.Itoa(b.Keys), "-n", strconv.Itoa(b.Requests)}
	if b.Threads > 0 {
		args = append(args, "--threads", strconv.Itoa(b.Threads))
	}
	if b.TLS {
		args = append(args, "--tls", "--insecure")
	}
	if b.Value != "" {
		args = append(args, "-x")
	}
	ctx, cancel := context.WithTimeout(ctx, 5*patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "redis-benchmark", append(args, b.Args...)...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(b.Value), &stderr
	out, err := cmd.Output()
	if err != nil {
		return Timing{}, fmt.Errorf("redis-benchmark: %w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	return parseTiming(string(out))
}

func parseTiming(out string) (Timing, error) {
	records, err := csv.NewReader(strings.NewReader(out)).ReadAll()
	if err != nil || len(records) != 2 {
		return Timing{}, fmt.Errorf("redis-benchmark printed %.300q, want a header and one result", out)
	}
	var t Timing
	for name, field := range map[string]*float64{"rps": &t.PerSecond, "p99_latency_ms": &t.P99Millis} {
		i := slices.Index(records[0], name)
		if i < 0 {
			return Timing{}, fmt.Errorf("redis-benchmark printed no column %s: version 7 is needed", name)
		}
		if *field, err = strconv.ParseFloat(records[1][i], 64); err != nil {
			return Timing{}, fmt.Errorf("redis-benchmark's %s: %w", name, err)
		}
	}
	return t, nil
}
