package dpop

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/protected"
)

// The modes of a server that takes DPoP. ModeNonce is ModeRequired with server nonces.
const (
	ModeOptional = "optional"
	ModeRequired = "required"
	ModeNonce    = "nonce"
)

// Modes lists the modes.
func Modes() []string { return []string{ModeOptional, ModeRequired, ModeNonce} }

// Verifier checks the proofs that come to one server. It is safe for concurrent use.
type Verifier struct {
	// Now is the clock that a proof's iat is compared with.
	Now func() time.Time

	mode   string
	server *url.URL
	nonces nonces
	seen   *replayMemory
}

// NewVerifier returns a verifier in one of [Modes], for the server with this public URL.
func NewVerifier(mode string, server *url.URL) *Verifier {
	return &Verifier{Now: time.Now, mode: mode, server: server, nonces: newNonces(), seen: newReplayMemory(limit.DPoPProofs)}
}

// Required reports whether bearer tokens are refused.
func (v *Verifier) Required() bool { return v.mode != ModeOptional }

// OfferNonce puts the current nonce in a reply's headers, if the server uses nonces.
// On every reply, it lets a busy client follow the nonce's changes without being refused (RFC 9449 §8.2).
func (v *Verifier) OfferNonce(reply http.Header) {
	if v.mode == ModeNonce {
		reply.Set(NonceHeader, v.nonces.current(time.Now()))
		reply.Set("Cache-Control", "no-store")
	}
}

// CheckAccess decides whether a request may use a token that is otherwise good (RFC 9449 §7).
// boundTo is the token's cnf.jkt, or "" for a bearer token.
func (v *Verifier) CheckAccess(r *http.Request, boundTo string) error {
	token := Token(r.Header)
	switch {
	case boundTo == "" && v.Required():
		return finding.DPoPTokenUnbound.Refuse("a token with cnf.jkt", "a bearer token")
	case boundTo == "" && token != "":
		return finding.DPoPTokenUnbound.Refuse("a token with cnf.jkt", "a bearer token").
			Because("The token was sent with the DPoP scheme, but is not bound to a key.",
				"Follow token_type in the token response: send this one as Bearer, or send a proof to the token endpoint to get a bound one.")
	case boundTo == "":
		return nil
	case token == "":
		return finding.DPoPBoundAsBearer.Refuse("Authorization: DPoP", "Authorization: Bearer")
	}
	proof, err := v.Check(r, token)
	if err != nil {
		return err
	}
	if proof.Thumbprint != boundTo {
		return finding.DPoPKeyMismatch.Refuse("a proof by the key "+boundTo, "one by "+proof.Thumbprint)
	}
	return v.Spend(proof)
}

// Check returns the request's proof if it was made for this request, just now (RFC 9449 §4.3).
// accessToken is "" at the token endpoint. The caller goes on to compare the key, and then to call [Verifier.Spend].
func (v *Verifier) Check(r *http.Request, accessToken string) (Proof, error) {
	switch headers := r.Header.Values(Header); {
	case len(headers) > 1:
		return Proof{}, finding.DPoPProofMalformed.Refuse("one DPoP header", "several")
	case r.Header.Get(Header) == "":
		return Proof{}, finding.DPoPProofMissing.Refuse("a DPoP header", "")
	}
	proof, err := Parse(r.Header.Get(Header))
	if err != nil {
		return Proof{}, err
	}
	now, urls := v.Now(), v.requestURLs(r)
	switch issued := proof.IssuedAt.Time(); {
	case proof.ID == "" || len(proof.ID) > limit.DPoPProofID:
		err = finding.DPoPIDWrong.Refuse(fmt.Sprintf("a jti, a string of 1 to %d bytes", limit.DPoPProofID), proof.ID)
	case proof.Method != r.Method:
		err = finding.DPoPMethodWrong.Refuse("htm "+r.Method, proof.Method)
	case !slices.ContainsFunc(urls, func(u *url.URL) bool { return sameURL(u, proof.URL) }):
		err = finding.DPoPURLWrong.Refuse("htu "+urls[0].String(), withoutQuery(proof.URL))
	case accessToken != "" && proof.TokenHash != TokenHash(accessToken):
		err = wrongTokenHash(proof.TokenHash, accessToken)
	case issued.Before(now.Add(-limit.DPoPProofAge)):
		err = finding.DPoPTooOld.Refuse(fmt.Sprint("iat of ", now.Add(-limit.DPoPProofAge).Unix()+1, " or later"), fmt.Sprint(proof.IssuedAt))
	case issued.After(now.Add(limit.DPoPProofAhead)):
		err = finding.DPoPAhead.Refuse(fmt.Sprint("iat of ", now.Add(limit.DPoPProofAhead).Unix(), " or earlier"), fmt.Sprint(proof.IssuedAt))
	case v.mode == ModeNonce:
		err = v.nonces.check(proof.Nonce, now)
	}
	return proof, err
}

// Spend lets a proof be used once. It comes last, so that a refused request takes up none of the memory.
func (v *Verifier) Spend(proof Proof) error { return v.seen.add(proof, time.Now()) }

// requestURLs lists the URLs by which the client may have made this request. The sender chooses the Host header,
// so it is believed only for loopback: otherwise a proof that was made for another server would work here.
func (v *Verifier) requestURLs(r *http.Request) []*url.URL {
	public := &url.URL{Scheme: v.server.Scheme, Host: v.server.Host, Path: r.URL.Path, RawPath: r.URL.RawPath}
	local := &url.URL{Scheme: "http", Host: r.Host, Path: r.URL.Path, RawPath: r.URL.RawPath}
	if r.TLS != nil {
		local.Scheme = "https"
	}
	if !httpio.IsLoopback(local.Hostname()) {
		return []*url.URL{public}
	}
	return []*url.URL{local, public} // a tunnel may have replaced the Host
}

// sameURL allows for the spellings of RFC 3986 §6.2: case, a default port, an empty path, needless escapes.
func sameURL(called *url.URL, htu string) bool {
	named, err := protected.Parse(withoutQuery(htu))
	return err == nil && protected.Origin(named) == protected.Origin(called) && cmp.Or(named.Path, "/") == cmp.Or(called.Path, "/") &&
		escapedSlashes(named) == escapedSlashes(called)
}

func escapedSlashes(u *url.URL) int { return strings.Count(strings.ToUpper(u.EscapedPath()), "%2F") }

func withoutQuery(address string) string {
	if i := strings.IndexAny(address, "?#"); i >= 0 {
		return address[:i]
	}
	return address
}

// wrongTokenHash never quotes ath, which may be the token itself.
func wrongTokenHash(ath, accessToken string) error {
	want, got := TokenHash(accessToken), "the hash of something else"
	switch {
	case ath == "":
		got = ""
	case ath == accessToken:
		got = "the token itself"
	case strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(ath) == want:
		got = "the right hash, but padded or in standard base64"
	case len(ath) != len(want):
		got = fmt.Sprint(len(ath), " characters, where that hash has ", len(want))
	}
	return finding.DPoPTokenHashWrong.Refuse("ath "+want, got)
}

// NoteIgnored records that a request came with a proof to a server at which DPoP is off.
func NoteIgnored(r *http.Request) {
	if r.Header.Get(Header) != "" {
		finding.DPoPIgnored.Note(r.Context(), "no DPoP header", "a DPoP header")
	}
}
