package fetch

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Longest is the most that a document is cached, whatever its headers say.
const Longest = 24 * time.Hour

// freshFor returns how long a reply may be reused (RFC 9111 §4.2). An unreadable lifetime counts as none.
func freshFor(header http.Header, now time.Time) time.Duration {
	lifetime := 5 * time.Minute
	if expires := header.Get("Expires"); expires != "" {
		lifetime = 0
		if at, err := http.ParseTime(expires); err == nil {
			lifetime = at.Sub(now)
		}
	}
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "no-store", "no-cache":
			return 0
		case "max-age":
			lifetime = seconds(strings.Trim(value, `"`))
		}
	}
	return min(max(lifetime-seconds(header.Get("Age")), 0), Longest)
}

func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(text, 10, 32) // 0 if it is no number, the largest if it is too large
	return time.Duration(n) * time.Second
}
