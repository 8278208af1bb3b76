// Command bench measures authlab and its peers in turn, on loopback, and prints a Markdown table.
// "make bench" runs it; docs/performance.md has the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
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
	if rounds < 1 || length < 100*time.Millisecond {
		return errors.New("it needs at least one round of at least 100ms")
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
	report(ours, theirs)
	return nil
}

// report prints the table of docs/performance.md.
func report(ours, theirs []figures) {
	milliseconds := func(d time.Duration) float64 { return d.Seconds() * 1000 }
	fmt.Printf("%s/%s, %d cores, %d connections; median (least–most) of %d rounds\n\n",
		runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), connections, len(ours))
	fmt.Print("| Measure | authlab | Peer | Times better |\n|---|---|---|---|\n")
	for _, m := range []struct {
		name          string
		value         func(figures) float64
		lowerIsBetter bool
	}{
		{"`list_my_gifts` calls a second", func(f figures) float64 { return f.calls.perSecond }, false},
		{"their p99, ms", func(f figures) float64 { return milliseconds(f.calls.p99) }, true},
		{"calls a second, with a new token for each call", func(f figures) float64 { return f.callsNewToken.perSecond }, false},
		{"client-credentials tokens a second, ES256", func(f figures) float64 { return f.es256.perSecond }, false},
		{"the same, RS256", func(f figures) float64 { return f.rs256.perSecond }, false},
		{"start to first answer, ms", func(f figures) float64 { return milliseconds(f.start) }, true},
		{"idle memory, MiB", func(f figures) float64 { return f.idleMiB }, true},
		{"peak memory, MiB", func(f figures) float64 { return f.peakMiB }, true},
	} {
		mine, peers := spreadOf(ours, m.value), spreadOf(theirs, m.value)
		ratio := mine.median / peers.median
		if m.lowerIsBetter {
			ratio = 1 / ratio
		}
		fmt.Printf("| %s | %s | %s | %.2f |\n", m.name, mine, peers, ratio)
	}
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
	format := "%.0f (%.0f–%.0f)"
	if s.median < 100 {
		format = "%.1f (%.1f–%.1f)"
	}
	return message.NewPrinter(language.English).Sprintf(format, s.median, s.least, s.most)
}
