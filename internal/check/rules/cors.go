package rules

import (
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// CORS judges a reply as the browser of a web client would, given the request's Origin. A request with none is fine.
// A header that is hidden from the client is a note, since clients can do without it for a while.
func CORS(reply *traffic.Exchange, party finding.Party) *finding.Finding {
	origin, allowed := reply.RequestHeader.Get("Origin"), reply.Header.Get("Access-Control-Allow-Origin")
	preflight := reply.Method == http.MethodOptions
	refused := slices.DeleteFunc(headerNames(reply.RequestHeader, "Access-Control-Request-Headers"), func(name string) bool {
		return listsHeader(reply.Header, "Access-Control-Allow-Headers", name)
	})
	hidden := slices.DeleteFunc([]string{"WWW-Authenticate", "Mcp-Session-Id", "DPoP-Nonce"}, func(name string) bool {
		return reply.Header.Get(name) == "" || listsHeader(reply.Header, "Access-Control-Expose-Headers", name)
	})
	v := verdict{expected: "Access-Control-Allow-Origin: " + origin, got: allowed}
	switch {
	case origin == "":
		return nil
	case preflight && reply.Status/100 != 2:
		v.summary, v.fix = "The preflight is refused, so the browser never sends the request.", "Answer OPTIONS before the token is checked: a preflight carries none."
		if party == finding.Issuer {
			v.fix = "Turn on CORS at this endpoint for " + origin + ", which includes answering OPTIONS."
		}
		v.expected, v.got = "204", answered(reply)
	case allowed != "*" && allowed != origin:
		v.summary, v.fix = "The reply does not allow "+origin+", so the browser hides it from the client.", "Send that header on every reply, errors included."
	case len(refused) > 0:
		v.summary, v.fix = "The preflight does not allow the header "+strings.Join(refused, ", ")+".", "Add it to Access-Control-Allow-Headers."
		v.expected, v.got = strings.Join(refused, ", "), reply.Header.Get("Access-Control-Allow-Headers")
	case len(hidden) > 0 && !preflight:
		v.summary, v.fix = "The reply does not expose "+strings.Join(hidden, ", ")+", so a web client cannot read it.", "Add it to Access-Control-Expose-Headers."
		v.expected, v.got = strings.Join(hidden, ", "), reply.Header.Get("Access-Control-Expose-Headers")
		return v.notes(finding.CORSBlocked, party)
	default:
		return nil
	}
	return v.fails(finding.CORSBlocked, party)
}

func headerNames(header http.Header, field string) []string {
	return strings.Fields(strings.ReplaceAll(strings.ToLower(strings.Join(header.Values(field), ",")), ",", " "))
}

func listsHeader(header http.Header, field, name string) bool {
	names := headerNames(header, field)
	return slices.Contains(names, strings.ToLower(name)) || slices.Contains(names, "*") && name != "authorization" // the one that * does not cover
}
