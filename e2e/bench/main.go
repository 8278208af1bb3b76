// Command bench measures authlab and its peers in turn, on loopback, and prints the ratios.
// "make bench" runs it; docs/performance.md has the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"text/tabwriter"
	"time"
)

func main() {
	rounds := flag.Int("rounds", 5, "how many times to measure each side")
	length := flag.Duration("length", 6*time.Second, "how long each load lasts, after a warm-up as long")
	flag.Parse()
	if err := run(*rounds, *length); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(rounds int, length time.Duration) error {
	if rounds < 1 || length < time.Second {
		return errors.New("it needs at least one round of at least a second")
	}
	dir, err := os.MkdirTemp("", "authlab-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	ports, err := freePorts(3)
	if err != nil {
		return err
	}
	b := bench{dir: dir, length: length, mcpPort: ports[0], authPort: ports[1], consolePort: ports[2]}
	first, err := b.launchAuthlab("RS256") // makes the database that the timed starts find
	if err != nil {
		return err
	}
	first.stop()

	ours, theirs := make([]figures, rounds), make([]figures, rounds)
	for i := range rounds {
		fmt.Fprintf(os.Stderr, "round %d of %d\n", i+1, rounds)
		if ours[i], err = b.round(b.authlabRS256, b.launchAuthlab); err != nil {
			return fmt.Errorf("authlab: %w", err)
		}
		if theirs[i], err = b.round(b.peersRS256, b.launchPeerIssuer); err != nil {
			return fmt.Errorf("peers: %w", err)
		}
	}
	return report(ours, theirs)
}

type measure struct {
	name  string
	value func(figures) float64
	// A ratio is always how many times better authlab is, and should be at least target.
	lowerIsBetter bool
	target        float64
}

func report(ours, theirs []figures) error {
	const peakLimitMiB = 128
	milliseconds := func(d time.Duration) float64 { return d.Seconds() * 1000 }
	verdict := map[bool]string{true: "met", false: "MISSED"}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	row := func(name, mine, peers, ratio, target string) {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", name, mine, peers, ratio, target) // Flush reports a failed write
	}
	fmt.Printf("%s/%s, %d cores, %d connections; median (least-most) of %d rounds\n\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), connections, len(ours))
	row("measure", "authlab", "peers", "ratio", "target")
	for _, m := range []measure{
		{"tool calls a second", func(f figures) float64 { return f.calls.perSecond }, false, 3},
		{"tool call p99, ms", func(f figures) float64 { return milliseconds(f.calls.p99) }, true, 1},
		{"ES256 tokens a second", func(f figures) float64 { return f.es256.perSecond }, false, 2.5},
		{"RS256 tokens a second", func(f figures) float64 { return f.rs256.perSecond }, false, 0.55},
		{"start to first answer, ms", func(f figures) float64 { return milliseconds(f.start) }, true, 12},
		{"idle memory, MiB", func(f figures) float64 { return f.idleMiB }, true, 7},
	} {
		mine, peers := spreadOf(ours, m.value), spreadOf(theirs, m.value)
		ratio := mine.median / peers.median
		if m.lowerIsBetter {
			ratio = 1 / ratio
		}
		row(m.name, mine.String(), peers.String(), fmt.Sprintf("%.2fx", ratio), fmt.Sprintf("%gx %s", m.target, verdict[ratio >= m.target]))
	}
	peak := func(f figures) float64 { return f.peakMiB }
	mine := spreadOf(ours, peak)
	row("peak memory, MiB", mine.String(), spreadOf(theirs, peak).String(), "", fmt.Sprintf("under %d %s", peakLimitMiB, verdict[mine.most < peakLimitMiB]))
	return table.Flush()
}

type spread struct{ least, median, most float64 }

func spreadOf(rounds []figures, value func(figures) float64) spread {
	values := make([]float64, len(rounds))
	for i, f := range rounds {
		values[i] = value(f)
	}
	slices.Sort(values)
	return spread{values[0], values[len(values)/2], values[len(values)-1]}
}

func (s spread) String() string {
	if s.median < 100 {
		return fmt.Sprintf("%.1f (%.1f-%.1f)", s.median, s.least, s.most)
	}
	return fmt.Sprintf("%.0f (%.0f-%.0f)", s.median, s.least, s.most)
}
