package rules

import (
	"fmt"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// TooManyTries is where "no more than a few times" has certainly been passed.
const TooManyTries = 10

// WentOn judges a request that the client made although warning, such as "the iss was another issuer's", ruled it out.
// did says what the request amounts to.
func WentOn(warning, did string, request *traffic.Exchange) *finding.Finding {
	return verdict{
		summary: "The client " + did + ", although " + warning + ".", expected: "no such request", got: request.Brief(),
	}.fails(finding.WarningIgnored, finding.Client)
}

// Tries judges how often a client did one thing, such as "authorizations", for one task.
func Tries(what string, count, tooMany int) *finding.Finding {
	if count < tooMany {
		return nil
	}
	return verdict{
		summary: fmt.Sprintf("The client is in a loop: it made %d %s.", count, what), expected: "a few at most", got: fmt.Sprint(count),
		fix: "Count the tries, give up after a few, and show the user the error.",
	}.fails(finding.ClientLoops, finding.Client)
}

// FirstScopes judges what a first authorization asks for: the challenge's scopes, or else all that the resource publishes,
// or else none. Scopes about the user, such as offline_access, are another matter.
func FirstScopes(asked, challenged, published []string) *finding.Finding {
	asked = protected.Missing(protected.UserScopes(), asked)
	wanted, source := challenged, "the challenge's scope"
	if len(wanted) == 0 {
		wanted, source = published, "the resource metadata's scopes_supported"
	}
	v := verdict{expected: strings.Join(wanted, " "), got: strings.Join(asked, " "), fix: "Ask for " + source + "."}
	switch {
	case len(wanted) == 0 && len(asked) > 0:
		v.summary, v.expected, v.fix = "The client made up a scope, although the server names none.", "no scope", "Leave the scope parameter out."
	case len(protected.Missing(asked, wanted)) == 0:
		return nil
	}
	return v.notes(finding.ScopeMisjudged, finding.Client)
}

// OfflineAccess judges whether a client asks for offline_access only where the issuer offers it.
func OfflineAccess(asked, offered []string) *finding.Finding {
	const scope = "offline_access"
	if !slices.Contains(asked, scope) || slices.Contains(offered, scope) {
		return nil
	}
	return verdict{
		summary:  "The client asked for offline_access, which this issuer does not list. A stricter one answers invalid_scope.",
		expected: "no " + scope, got: strings.Join(asked, " "), fix: "Add offline_access only if the issuer's scopes_supported has it.",
	}.notes(finding.ScopeMisjudged, finding.Client)
}
