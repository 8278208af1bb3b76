package labconfig

import (
	"errors"
	"regexp"
	"strings"
	"time"
)

// Choose returns the choice that typed spells, whatever its case and with _ for -, or else typed as it is.
func Choose(typed string, choices ...string) string {
	for _, choice := range choices {
		if strings.EqualFold(strings.ReplaceAll(strings.TrimSpace(typed), "_", "-"), choice) {
			return choice
		}
	}
	return typed
}

var (
	durationPart = regexp.MustCompile(`^([\d.]+) *([a-zµ]*)[ ,]*`)
	errDuration  = errors.New("not a duration")
)

// ParseDuration reads what time.ParseDuration does, and also seconds with no unit, days, weeks and units in words.
func ParseDuration(typed string) (time.Duration, error) {
	text := strings.ToLower(strings.TrimSpace(typed))
	// 1M is a month to some and a minute to others.
	if strings.HasSuffix(strings.TrimSpace(typed), "M") || text == "" {
		return 0, errDuration
	}
	if exact, err := time.ParseDuration(text); err == nil {
		return exact, nil
	}
	var total time.Duration
	for rest := text; rest != ""; {
		part := durationPart.FindStringSubmatch(rest)
		// Only a number by itself is seconds: 1h30 means minutes, and 1,5 a fraction.
		if part == nil || part[2] == "" && part[1] != text {
			return 0, errDuration
		}
		unit, times := durationUnit(part[2])
		length, err := time.ParseDuration(part[1] + unit)
		if err != nil || length > (1<<63-1-total)/times {
			return 0, errDuration
		}
		total, rest = total+length*times, rest[len(part[0]):]
	}
	return total, nil
}

func durationUnit(word string) (unit string, times time.Duration) {
	switch word {
	case "", "sec", "secs", "second", "seconds":
		return "s", 1
	case "min", "mins", "minute", "minutes":
		return "m", 1
	case "hr", "hrs", "hour", "hours":
		return "h", 1
	case "d", "day", "days":
		return "h", 24
	case "w", "week", "weeks":
		return "h", 7 * 24
	}
	return word, 1
}
