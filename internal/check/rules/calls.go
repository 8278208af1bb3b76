package rules

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"
	"time"

	advice "authlab/internal/rules"

	"authlab/internal/finding"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

// TokenAbsent explains a request with no token: a note if it just sent none, an error if one is in the wrong place.
func TokenAbsent(request *traffic.Exchange) *finding.Finding {
	return clientsMove(advice.Explain(request, nil, bearer.NoHeader()))
}

// TokenUnsent is the finding about a client that calls with no token just after it was given one.
func TokenUnsent() *finding.Finding {
	return verdict{
		summary: "The client has just been given a token, and calls without it.", expected: "an Authorization: Bearer header", got: "no Authorization header",
		fix: "Save the token, and send it with every request. Check that it is saved and looked up under the same server URL.",
	}.fails(finding.TokenMissing, finding.Client)
}

// TokenMistaken explains a refused token by its shape, or by being another credential that the issuer was seen to give.
func TokenMistaken(token string, issued jwtutil.Object) *finding.Finding {
	for _, name := range []string{"refresh_token", "id_token"} {
		if issued.Text(name) == token {
			return verdict{
				summary: "The client sent its " + name + " in place of the access token.", expected: "the token reply's access_token", got: "its " + name,
				fix: "Send the access_token.",
			}.fails(finding.TokenTypeWrong, finding.Client)
		}
	}
	if mistake := advice.MistakenToken(token); mistake != nil && token != issued.Text("access_token") {
		return clientsMove(mistake)
	}
	return nil
}

// Altered reports whether token is not issued but was made from it: cut, or a JWT with one of its parts.
func Altered(token, issued string) bool {
	const enough = 16
	parts, own := strings.Split(token, "."), strings.Split(issued, ".")
	return token != issued && (len(token) >= enough && len(issued) >= enough && (strings.Contains(issued, token) || strings.Contains(token, issued)) ||
		len(parts) == 3 && len(own) == 3 && (parts[1] == own[1] || parts[2] == own[2]))
}

// Forged judges the answer to a token that is unsigned, or was altered after it was issued. It is nil for any other.
func Forged(token string, altered, accepted bool) *finding.Finding {
	v := verdict{expected: "the token as it was issued", got: "one that was cut or altered", summary: "The token is not the one that the issuer gave.", fix: "Send the access_token byte for byte."}
	if decoded := jwtutil.Peek(token); decoded != nil && strings.EqualFold(decoded.Header.Text("alg"), "none") {
		v.summary, v.expected, v.got, v.fix = "The token is not signed.", "a signed token", "alg none", "Get a signed token from the issuer, and send it unchanged."
	} else if !altered {
		return nil
	}
	if accepted {
		v.summary, v.fix = v.summary+" The server took it all the same.", "Verify the signature with the issuer's keys, or introspect the token, on every request."
		return v.fails(finding.SignatureInvalid, finding.Server)
	}
	return v.fails(finding.SignatureInvalid, finding.Client)
}

// Proof holds a refused request to RFC 9449, as authlab's own servers would. boundTo is the token's key, or "".
func Proof(request *traffic.Exchange, boundTo string, required bool) *finding.Finding {
	address, err := url.Parse(request.URL)
	if err != nil {
		return nil
	}
	mode := dpop.ModeOptional
	if required {
		mode = dpop.ModeRequired
	}
	r := &http.Request{Method: request.Method, URL: address, Host: address.Host, Header: request.RequestHeader}
	verifier := dpop.NewVerifier(mode, address)
	if dpop.Token(r.Header) != "" && boundTo == "" || bearer.Token(r.Header) == "" && dpop.Token(r.Header) == "" {
		_, err = verifier.Check(r, dpop.Token(r.Header)) // the token endpoint, or a token whose key cannot be seen
	} else {
		err = verifier.CheckAccess(r, boundTo)
	}
	return clientsMove(err)
}

// ProofIgnored judges a request that was served with a token bound to the key boundTo. Servers differ in how old a proof may be.
func ProofIgnored(reply *traffic.Exchange, boundTo string) *finding.Finding {
	if boundTo == "" {
		return nil
	}
	f := Proof(reply, boundTo, false)
	if f == nil || f.Code == finding.DPoPTooOld.Code || f.Code == finding.DPoPAhead.Code {
		return nil
	}
	f.Party, f.Summary = finding.Server, f.Summary+" The server took it all the same, so a stolen token would work."
	f.Fix = "For a token with cnf.jkt, have the server require the DPoP scheme and check the proof. As for the client: " + f.Fix
	return f
}

// NonceNeeded notes a refusal that only asks for the same request with a nonce, which is a step of RFC 9449 §8.
func NonceNeeded(reply *traffic.Exchange, party finding.Party) *finding.Finding {
	const code = "use_dpop_nonce"
	if reply.Status < http.StatusBadRequest || !strings.Contains(reply.Body+strings.Join(reply.Header.Values(bearer.HeaderName), ""), code) {
		return nil
	}
	if reply.Header.Get(dpop.NonceHeader) == "" {
		return verdict{
			summary: "The " + string(party) + " asks for a DPoP nonce and does not give one.", expected: "a " + dpop.NonceHeader + " header",
			fix: "Send " + dpop.NonceHeader + " with " + code + ", and have any gateway pass it on.",
		}.fails(finding.DPoPNonceNeeded, party)
	}
	v := verdict{expected: "a proof with the nonce from " + dpop.NonceHeader, got: "one without it", fix: finding.DPoPNonceNeeded.Fix}
	return v.notes(finding.DPoPNonceNeeded, finding.Client)
}

// NotAChallenge judges an answer to a call with no token that turns the client away without a 401.
func NotAChallenge(reply *traffic.Exchange) *finding.Finding {
	v := verdict{expected: "401 with WWW-Authenticate", got: answered(reply)}
	switch {
	case reply.Status == http.StatusFound || reply.Status == http.StatusSeeOther:
		v.summary, v.fix = "The server answers a call without a token with a redirect, which is for browsers.", "Take the MCP path out from behind the sign-in page, and answer 401."
	case firewallAdvice(reply) != "":
		v.summary = "Something answers 403 before the server can ask for a token."
		v.fix = firewallAdvice(reply)
	case reply.Status == http.StatusForbidden:
		v.summary, v.fix = "The server answers a call without a token with 403, and clients sign in only on a 401.", "Answer 401. If the refusal is about Host or Origin, allow the URL that clients call."
	default:
		return nil
	}
	return v.fails(finding.ChallengeMissing, finding.Server)
}

// firewallAdvice is for a 403 that is not in the JSON of either protocol. It is "" for any other reply.
func firewallAdvice(reply *traffic.Exchange) string {
	if reply.Status != http.StatusForbidden || reply.Object() != nil {
		return ""
	}
	return "Look for a gateway or firewall rule. If it goes by User-Agent, let this one in: " + cmp.Or(reply.RequestHeader.Get("User-Agent"), "(none)") + "."
}

// Unguarded notes a tool call that was answered without a token. The tool may be public on purpose.
func Unguarded() *finding.Finding {
	return verdict{expected: "401", got: "an answer", fix: "Unless this tool is meant for everyone, check the token on every request."}.notes(finding.CallUnguarded, finding.Server)
}

// Stale notes the refusal of a token that has had its time, which is how a client learns to get another.
func Stale(reply *traffic.Exchange, expired bool) *finding.Finding {
	v := verdict{expected: "a live token", got: answered(reply), fix: "Refresh the token, or authorize again."}
	switch {
	case reply.Status != http.StatusUnauthorized:
		v.summary, v.fix = "The server answers an old token with 403, and clients renew a token only on a 401.", `Answer 401 with error="invalid_token".`
		return v.fails(finding.TokenExpired, finding.Server)
	case expired:
		return v.notes(finding.TokenExpired, finding.Client)
	}
	v.summary = "The server no longer takes this token: it may have expired or been revoked."
	return v.notes(finding.TokenRevoked, finding.Client)
}

// ExpiredTaken judges a tool call that was served with a token that expired at expiry, allowing for any usual leeway.
func ExpiredTaken(expiry, now time.Time) *finding.Finding {
	if expiry.IsZero() || now.Sub(expiry) < 6*time.Minute {
		return nil
	}
	return verdict{
		summary: "The server accepted a token that has expired.", expected: "401", got: "an answer, with exp " + expiry.UTC().Format(time.RFC3339),
		fix: "Check exp on every request.",
	}.fails(finding.TokenExpired, finding.Server)
}

// Loop judges a client's tries since its last success: tokens sought after a refusal, and refusals in all.
func Loop(grants, refusals int) *finding.Finding {
	if loop := Tries("tries for a token, each after a refusal", grants, 3); loop != nil {
		loop.Fix += " The findings before this one say why it is refused."
		return loop
	}
	// Several calls at once are refused together, so this is less sure.
	if loop := Tries("calls that were refused, and no try for a token", refusals, 5); loop != nil && grants == 0 {
		loop.Level = finding.LevelNote
		return loop
	}
	return nil
}

// NoMetadata judges the well-known URLs that a client has tried in vain, once there are no more to try.
func NoMetadata(party finding.Party, tried []string, last *traffic.Exchange) *finding.Finding {
	v := verdict{
		summary: "The issuer's metadata is at none of the URLs that the client tried.", expected: "metadata at " + tried[0], got: "none at " + strings.Join(tried, ", "),
		fix: "Serve it at " + tried[0] + ", with no token needed; or correct the issuer in the resource metadata.",
	}
	if party == finding.Server {
		v.summary, v.fix = "The server's resource metadata is at none of the URLs that the client tried.", "Serve it at "+tried[0]+", with no token needed, and name that URL in the challenge."
	}
	if fix := firewallAdvice(last); fix != "" {
		v.summary, v.fix = "Something answers 403 to the client's requests for the "+string(party)+"'s metadata.", fix
	}
	return v.fails(finding.MetadataMissing, party)
}

// MetadataWithheld judges the refusal of the resource metadata at the URL that the challenge gave for it.
func MetadataWithheld(reply *traffic.Exchange) *finding.Finding {
	if broken := Endpoint("resource metadata endpoint", finding.Server, reply); broken != nil {
		return broken
	}
	return verdict{
		summary: "The server refuses to show its resource metadata.", expected: "200", got: answered(reply),
		fix: "Serve it to anyone: clients read it to learn where to get a token.",
	}.fails(finding.MetadataMissing, finding.Server)
}

// NoRegistration is what to suspect if a client stops at metadata that gives it no way to get a client ID.
func NoRegistration(server discovery.Server) *finding.Finding {
	if server.RegistrationEndpoint != "" || server.ClientDocuments {
		return nil
	}
	return verdict{
		summary: "The issuer offers no way to register.", expected: "registration_endpoint",
		fix: "Create a client at the issuer and give the MCP client its ID, or turn on dynamic registration.",
	}.notes(finding.RegistrationFailed, finding.Client)
}
