package watch

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
	"authlab/internal/traffic"
)

// judge follows one flow. It remembers what the steps so far have shown, and hands that to the rules with each new one.
type judge struct {
	site *site
	// found gathers the findings about the exchange at hand, and speaker is who replied in it.
	found   []finding.Finding
	speaker finding.Party

	// called is the MCP URL, and challenge the latest that came from it.
	called    string
	challenge bearer.Challenge
	resource  *discovery.Resource
	// missed holds the well-known URLs that had no metadata, by whose it was to be.
	missed   map[finding.Party][]string
	lastMiss *traffic.Exchange
	// away is the issuer, if the client was sent to it past the watch.
	away string
	// flaw is the first thing wrong with the metadata, until the client has got past it.
	flaw *finding.Finding
	// suspect is something in the latest step that only some clients stop at.
	suspect       *finding.Finding
	authorization *authorization
	calls
}

// Follow returns the judge of a new flow.
func (s *site) Follow() trace.Judge { return &judge{site: s, missed: map[finding.Party][]string{}} }

// Judge returns what is wrong with an exchange, given those before it.
func (j *judge) Judge(x trace.Seen) []finding.Finding {
	j.found, j.speaker = nil, partyOf(x.Server)
	if x.Status/100 == 3 {
		j.leadsPast("The redirect", x.Header.Get("Location"))
	}
	j.crossOrigin(x)
	switch x.Step {
	case trace.StepChallenge, trace.StepCall:
		j.call(x)
	case trace.StepResourceMetadata:
		j.resourceMetadata(x)
	case trace.StepServerMetadata:
		j.serverMetadata(x)
	case trace.StepRegister:
		j.registration(x)
	case trace.StepAuthorize:
		j.authorizationRequest(x)
	case trace.StepSignIn:
		j.page(x)
	case trace.StepToken:
		j.tokenRequest(x)
	case trace.StepKeys, trace.StepIntrospect:
		j.serverAsks(x)
	}
	if i := slices.IndexFunc(j.found, func(f finding.Finding) bool { return isError(&f) }); i >= 0 && j.flaw == nil && (x.Step == trace.StepResourceMetadata || x.Step == trace.StepServerMetadata) {
		j.flaw = &j.found[i]
	}
	return j.found
}

// Parties returns what the flow has shown of its servers.
func (j *judge) Parties() trace.Parties {
	return trace.Parties{ResourceID: j.resourceID(), UnseenIssuer: j.away}
}

// report adds findings, and says whether one is an error. Rules that would only see its effects are then left out.
func (j *judge) report(findings ...*finding.Finding) (failed bool) {
	for _, f := range findings {
		if f != nil {
			j.found, failed = append(j.found, *f), failed || f.Level == finding.LevelError
		}
	}
	return failed
}

func isError(f *finding.Finding) bool { return f != nil && f.Level == finding.LevelError }

// crossOrigin judges the requests that a web client's script makes.
func (j *judge) crossOrigin(x trace.Seen) {
	origin := x.RequestHeader.Get("Origin")
	if origin == "" || strings.HasPrefix(x.URL, origin+"/") || x.Step == trace.StepOther || x.Status >= http.StatusInternalServerError ||
		x.Step != trace.StepPreflight && x.RequestHeader.Get("Sec-Fetch-Mode") != "cors" {
		return
	}
	blocked := rules.CORS(x.Exchange, j.speaker)
	// Clients go on to the next well-known URL, or ask again without the headers that need a preflight.
	if blocked != nil && wellKnown(x.URL) != "" && (x.Step == trace.StepPreflight || x.Status != http.StatusOK) {
		blocked.Level = finding.LevelNote
	}
	j.report(blocked)
}

// readable reports whether a reply's body can be judged, and says so if it cannot.
func (j *judge) readable(x trace.Seen) bool {
	if !x.Whole && x.Status < http.StatusMultipleChoices {
		note := finding.BodyUnread.At(finding.LevelNote, "a body that can be read", cmp.Or(x.Header.Get("Content-Encoding"), "a long one"))
		note.Party = j.speaker
		j.report(&note)
		return false
	}
	return true
}

// leadsPast reports a URL that names a watched server by its own address, and so takes the client out of sight.
func (j *judge) leadsPast(what, address string) bool {
	at := placeOf(address)
	for _, route := range j.site.watching {
		if at.host == placeOf(route.Target).host {
			address, _, _ = strings.Cut(address, "?")
			past := finding.WatchBypassed.At(finding.LevelError, "a URL under "+route.URL, address)
			past.Summary = what + " sends the client past the watch, straight to " + route.Target + "."
			past.Fix = "Set that server's public URL to " + route.URL + ", in its own settings and wherever the other server names it. " +
				"Or move it to another port, and watch the port that it had."
			past.Party, j.away = j.speaker, route.Target
			return j.report(&past)
		}
	}
	return false
}

// noteIfAway says that the sign-in will not be seen, if address is not watched.
func (j *judge) noteIfAway(address string) {
	for _, route := range j.site.watching {
		if placeOf(address).host == placeOf(route.URL).host {
			j.away = ""
			return
		}
	}
	j.away = finding.Clip(address)
	note := finding.IssuerUnwatched.At(finding.LevelNote, "a watched port", address)
	note.Party, note.Fix = finding.Issuer, "Nothing is needed. If the issuer is yours, add an argument PORT=URL for it, and make that port its public URL."
	j.report(&note)
}

func withoutQuery(address string) string {
	address, _, _ = strings.Cut(address, "?")
	return finding.Clip(address)
}

func queryOf(address string) url.Values {
	_, query, _ := strings.Cut(address, "?")
	query, _, _ = strings.Cut(query, "#")
	params, _ := url.ParseQuery(query) // what does parse is kept
	return params
}
