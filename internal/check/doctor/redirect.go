package doctor

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"authlab/internal/check/report"
	"authlab/internal/text/pattern"
)

// redirectWait is short because the browser of a user who has just signed in comes back at once, if it ever does.
const redirectWait = 20 * time.Second

// asksSomething finds a page that may yet lead on.
var asksSomething = pattern.Lazy(`(?i)<(form|button|script)|http-equiv`)

var aboutClient = pattern.Lazy(`(?i)redirect[_ -]?ur[il][^<>]{0,80}(match|regist|invalid|allow)|(invalid|unregistered|unknown)[^<>]{0,30}(redirect|client)|client_unknown`)

// endsInError reports whether a walk ended in a refusal, which some issuers show with a 200 or on another host.
func (w walk) endsInError() bool {
	address, _, _ := strings.Cut(w.last.URL, "?")
	next, _, _ := strings.Cut(w.last.Header.Get("Location"), "?")
	return w.answer == nil && (w.last.Status/100 == 4 || w.last.Status == http.StatusInternalServerError ||
		strings.Contains(strings.ToLower(address+next), "/error") || aboutClient.MatchString(w.last.Body))
}

// redirectURI asks for a code to be sent to another host, and to a path that only begins like the client's.
// A correct issuer refuses before any sign-in, so a person is needed only if it does not.
func (e *examination) redirectURI(ctx context.Context) outcome {
	if e.results["authorization"].status != report.Pass {
		return e.because("authorization")
	}
	// A sign-in page may repeat these, so they have none of the words of a refusal.
	otherPath := e.RedirectURI + "-elsewhere"
	taken := func(address string) outcome {
		found := fail("the issuer sent the browser to " + address + ", although the client's redirect URI is " + e.RedirectURI)
		if address == otherPath && e.options.ClientID != "" {
			found.status = report.Warn
			found.detail += "; that is right only if the client is registered with a wildcard"
		}
		return found
	}
	// The second host begins like the client's. Neither is ever contacted.
	hosts := []string{"https://elsewhere.example" + callbackPath, strings.Replace(e.RedirectURI, e.callback.portPart(), ".elsewhere.example"+e.callback.portPart(), 1)}
	var refusal string
	var undecided []string
	for _, address := range append(hosts, otherPath) {
		switch w, err := e.follow(ctx, e.newRequest(address)); {
		case err != nil:
			return skip(err.Error())
		case w.answer != nil:
			return taken(address)
		case w.last.Status == http.StatusTooManyRequests:
			return limited(w.last)
		case w.endsInError() && !e.unattended.endsInError() || e.unattended.answer != nil && w.last.Status == http.StatusOK && !asksSomething.MatchString(w.last.Body):
			refusal = w.last.Outcome()
		default:
			undecided = append(undecided, address)
		}
	}
	if len(undecided) == 0 {
		return pass("other hosts and another path were all refused: " + refusal)
	}
	if !slices.Contains(undecided, otherPath) {
		return warn("the issuer refuses another path at once, but goes on to its pages with " + undecided[0] + "; if it refuses no later, it sends codes to that host")
	}
	why := "Try a redirect URI that is not registered; an error page is the right answer"
	if e.askPerson(ctx, e.newRequest(otherPath), why, min(redirectWait, e.options.LoginTimeout)) != nil {
		return taken(otherPath)
	}
	return skip("the issuer did not refuse before sign-in, and the browser did not come back; if it showed an error, the issuer refuses later")
}
