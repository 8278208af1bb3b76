package dpop

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/finding"
	"authlab/internal/limit"
)

const (
	endpoint = "https://mcp.example/mcp"
	token    = "an-access-token"
)

type members = map[string]any

// holder writes proofs by hand, so that the tests share no code with the client and can break any part.
type holder struct {
	private    ed25519.PrivateKey
	jwk        members
	thumbprint string
}

var encode = base64.RawURLEncoding.EncodeToString

func newHolder() holder {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	jwk := members{"crv": "Ed25519", "kty": "OKP", "x": encode(public)}
	canonical, _ := json.Marshal(jwk)
	return holder{private, jwk, TokenHash(string(canonical))}
}

// part encodes members with changes, of which nil removes one.
func part(all, changes members) string {
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	text, _ := json.Marshal(all)
	return encode(text)
}

func (h holder) proof(header, claims members) string {
	signed := part(members{"typ": "dpop+jwt", "alg": "EdDSA", "jwk": h.jwk}, header) + "." +
		part(members{"jti": rand.Text(), "htm": "POST", "htu": endpoint, "iat": time.Now().Unix(), "ath": TokenHash(token)}, claims)
	return signed + "." + encode(ed25519.Sign(h.private, []byte(signed)))
}

func newVerifier(mode string) *Verifier {
	return NewVerifier(mode, &url.URL{Scheme: "https", Host: "mcp.example"})
}

func request(address, scheme string, proofs ...string) *http.Request {
	r := httptest.NewRequest(http.MethodPost, address, nil)
	r.Header = http.Header{"Authorization": {scheme + " " + token}, "Dpop": proofs}
	return r
}

func want(t *testing.T, about string, err error, code string) {
	t.Helper()
	got := ""
	if err != nil {
		got = finding.From(err).Code
	}
	if got != code || err != nil && strings.Contains(err.Error(), token) {
		t.Errorf("%s: got %q (%v), want %q and no secret", about, got, err, code)
	}
}

func TestEachFlawInAProofHasItsOwnFinding(t *testing.T) {
	t.Parallel()
	h, v, now := newHolder(), newVerifier(ModeRequired), time.Now().Unix()
	private := maps.Clone(h.jwk)
	private["d"] = encode(h.private.Seed())
	for _, c := range []struct {
		header, claims members
		code           string
	}{
		{nil, nil, ""},
		{members{"alg": "Ed25519", "typ": "application/DPoP+JWT"}, members{"iat": float64(now) - 30.5, "nonce": "unasked"}, ""},
		{nil, members{"htu": "HTTPS://MCP.example:443/%6dcp?a=b#c"}, ""},
		{members{"typ": nil}, nil, "dpop_typ_wrong"},
		{members{"typ": "JWT"}, nil, "dpop_typ_wrong"},
		{members{"alg": "none"}, nil, "dpop_unsigned"},
		{members{"alg": "HS256"}, nil, "dpop_key_symmetric"},
		{members{"jwk": members{"kty": "oct", "k": token}}, nil, "dpop_key_symmetric"},
		{members{"jwk": private}, nil, "dpop_key_private"},
		{members{"jwk": newHolder().jwk}, nil, "dpop_signature_invalid"},
		{members{"alg": "ES256"}, nil, "dpop_signature_invalid"},
		{members{"crit": []string{"unknown"}}, nil, "dpop_signature_invalid"},
		{members{"alg": "ES256K"}, nil, "dpop_proof_malformed"},
		{members{"jwk": nil}, nil, "dpop_proof_malformed"},
		{members{"jwk": members{"kty": "EC"}}, nil, "dpop_proof_malformed"},
		{nil, members{"iat": nil}, "dpop_proof_malformed"},
		{nil, members{"iat": fmt.Sprint(now)}, "dpop_proof_malformed"},
		{nil, members{"pad": strings.Repeat("x", limit.Token)}, "dpop_proof_malformed"},
		{nil, members{"jti": nil}, "dpop_jti_wrong"},
		{nil, members{"jti": 7}, "dpop_jti_wrong"},
		{nil, members{"jti": strings.Repeat("j", 257)}, "dpop_jti_wrong"},
		{nil, members{"htm": nil, "HTM": "POST"}, "dpop_htm_wrong"},
		{nil, members{"htm": "GET"}, "dpop_htm_wrong"},
		{nil, members{"htm": "post"}, "dpop_htm_wrong"},
		{nil, members{"htu": nil}, "dpop_htu_wrong"},
		{nil, members{"htu": "/mcp"}, "dpop_htu_wrong"},
		{nil, members{"htu": "https://mcp.example"}, "dpop_htu_wrong"},
		{nil, members{"htu": endpoint + "/"}, "dpop_htu_wrong"},
		{nil, members{"htu": "http://mcp.example/mcp"}, "dpop_htu_wrong"},
		{nil, members{"htu": "https://mcp.example:8443/mcp"}, "dpop_htu_wrong"},
		{nil, members{"htu": "https://other.example/mcp?access_token=" + token}, "dpop_htu_wrong"},
		{nil, members{"ath": nil}, "dpop_ath_wrong"},
		{nil, members{"ath": token}, "dpop_ath_wrong"},
		{nil, members{"ath": TokenHash(token) + "="}, "dpop_ath_wrong"},
		{nil, members{"ath": TokenHash("another")}, "dpop_ath_wrong"},
		{nil, members{"iat": now - 301}, "dpop_iat_old"},
		{nil, members{"iat": now + 120}, ""},
		{nil, members{"iat": now + 3600}, "dpop_iat_ahead"},
		{nil, members{"iat": now * 1000}, "dpop_iat_ahead"},
	} {
		_, err := v.Check(request(endpoint, "DPoP", h.proof(c.header, c.claims)), token)
		want(t, fmt.Sprintf("%.200v", fmt.Sprint(c.header, c.claims)), err, c.code)
	}
}

func TestAShortRSAKeyIsRefused(t *testing.T) {
	t.Parallel()
	private, _ := rsa.GenerateKey(rand.Reader, 1024)
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: private}, (&jose.SignerOptions{EmbedJWK: true}).WithType(ProofType))
	proof, _ := (&Key{signer: signer}).Sign(NewClaims("POST", endpoint, "", ""))
	_, err := Parse(proof)
	want(t, "1024 bits", err, "dpop_proof_malformed")
}

func TestABoundTokenNeedsAFreshProofByItsKey(t *testing.T) {
	t.Parallel()
	h, v := newHolder(), newVerifier(ModeOptional)
	good := h.proof(nil, members{"jti": "1"})
	want(t, "as Bearer", v.CheckAccess(request(endpoint, "Bearer", good), h.thumbprint), "dpop_bound_as_bearer")
	want(t, "no proof", v.CheckAccess(request(endpoint, "DPoP"), h.thumbprint), "dpop_proof_missing")
	want(t, "two proofs", v.CheckAccess(request(endpoint, "DPoP", good, good), h.thumbprint), "dpop_proof_malformed")
	want(t, "another key", v.CheckAccess(request(endpoint, "DPoP", newHolder().proof(nil, nil)), h.thumbprint), "dpop_key_mismatch")
	want(t, "unbound as DPoP", v.CheckAccess(request(endpoint, "DPoP", good), ""), "dpop_token_unbound")
	want(t, "unbound", v.CheckAccess(request(endpoint, "Bearer"), ""), "")
	want(t, "unbound, if required", newVerifier(ModeRequired).CheckAccess(request(endpoint, "Bearer"), ""), "dpop_token_unbound")

	want(t, "first use", v.CheckAccess(request(endpoint, "dpop", good), h.thumbprint), "")
	want(t, "replay", v.CheckAccess(request(endpoint, "DPoP", good), h.thumbprint), "dpop_proof_replayed")
	want(t, "replay with another spelling", v.CheckAccess(request(endpoint, "DPoP", h.proof(nil, members{"jti": "1", "htu": endpoint + "?"})), h.thumbprint), "dpop_proof_replayed")
	other := newHolder()
	want(t, "another client's jti", v.CheckAccess(request(endpoint, "DPoP", other.proof(nil, members{"jti": "1"})), other.thumbprint), "")
}

func TestTheHostHeaderIsBelievedOnlyForLoopback(t *testing.T) {
	t.Parallel()
	h, v := newHolder(), newVerifier(ModeRequired)
	for _, c := range [][3]string{
		{"http://127.0.0.1:3000/mcp", "http://127.0.0.1:3000/mcp", ""},
		{"http://127.0.0.1:3000/mcp", endpoint, ""},
		{"https://mcp.example/api/mcp", "https://mcp.example/api%2fmcp", "dpop_htu_wrong"},
		{"http://mcp.example/", "https://mcp.example", ""},
		{"http://127.0.0.1:3000/mcp", "http://127.0.0.1:3001/mcp", "dpop_htu_wrong"},
		{"https://other.example/mcp", "https://other.example/mcp", "dpop_htu_wrong"},
	} {
		want(t, fmt.Sprint(c), v.CheckAccess(request(c[0], "DPoP", h.proof(nil, members{"htu": c[1]})), h.thumbprint), c[2])
	}
}

func TestAFullMemoryRefusesAndNeverForgetsAUsableProof(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		h, v := newHolder(), newVerifier(ModeRequired)
		v.seen.most = 2
		use := func(proof string) error { return v.CheckAccess(request(endpoint, "DPoP", proof), h.thumbprint) }
		present, ahead := h.proof(nil, nil), h.proof(nil, members{"iat": time.Now().Add(limit.DPoPProofAhead).Unix()})
		want(t, "first", use(present), "")
		want(t, "second", use(ahead), "")
		want(t, "third", use(h.proof(nil, nil)), "dpop_memory_full")
		time.Sleep(limit.DPoPProofAge)
		want(t, "at the last moment", use(present), "dpop_proof_replayed")
		time.Sleep(time.Second)
		want(t, "after it", use(present), "dpop_iat_old")
		want(t, "dated ahead", use(ahead), "dpop_proof_replayed")
		want(t, "in the freed place", use(h.proof(nil, nil)), "")

		forgotten, _ := Parse(present)
		want(t, "with the clock set back", v.seen.add(forgotten, time.Now().Add(-limit.DPoPProofAge)), "dpop_iat_old")
	})
}

func TestANonceIsThisServersAndRecent(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		h, v := newHolder(), newVerifier(ModeNonce)
		offered := func(by *Verifier) string {
			reply := http.Header{}
			by.OfferNonce(reply)
			return reply.Get("DPoP-Nonce")
		}
		use := func(nonce string) error {
			return v.CheckAccess(request(endpoint, "DPoP", h.proof(nil, members{"nonce": nonce})), h.thumbprint)
		}
		first := offered(v)
		want(t, "none", use(""), "dpop_nonce_needed")
		want(t, "made up", use("abc"), "dpop_nonce_wrong")
		want(t, "another server's", use(offered(newVerifier(ModeNonce))), "dpop_nonce_wrong")
		want(t, "redated", use("9"+first), "dpop_nonce_wrong")
		time.Sleep(limit.DPoPNonce)
		want(t, "the one before", use(first), "")
		time.Sleep(limit.DPoPNonce)
		want(t, "stale", use(first), "dpop_nonce_needed")
		want(t, "current", use(offered(v)), "")
		if nonce := offered(newVerifier(ModeRequired)); nonce != "" {
			t.Errorf("a server without nonces offered %q", nonce)
		}
	})
}

// Whatever is accepted must carry a good signature by the key that it names, as a second reading finds.
func FuzzProofs(f *testing.F) {
	h := newHolder()
	f.Add(`{"typ":"dpop+jwt","alg":"EdDSA","jwk":KEY}`, `{"jti":"1","htm":"POST","htu":"https://mcp.example/mcp","iat":1}`, "")
	f.Add(`{"typ":"dpop+jwt","alg":"Ed25519","jwk":KEY,"JWK":{}}`, `{"iat":1e400,"htu":"%"}`, "")
	f.Add(`{"typ":"dpop+jwt","alg":"EdDSA","jwk":KEY}`, `{"iat":1}`, "forged")
	f.Add(`{"typ":"dpop+jwt","alg":"RS256","jwk":{"kty":"RSA","n":"AQ","e":"AA"}}`, `{"iat":1}`, "")
	f.Add(`{"typ":"dpop+jwt","alg":"none","jwk":null}`, `null`, "")
	f.Fuzz(func(t *testing.T, header, claims, forged string) {
		jwk, _ := json.Marshal(h.jwk)
		signed := encode([]byte(strings.ReplaceAll(header, "KEY", string(jwk)))) + "." + encode([]byte(claims))
		signature := ed25519.Sign(h.private, []byte(signed))
		copy(signature, forged)
		for _, raw := range []string{signed + "." + encode(signature), header} {
			proof, err := Parse(raw)
			if err != nil && !strings.HasPrefix(finding.From(err).Code, "dpop_") {
				t.Fatalf("a refusal with no name: %v", err)
			}
			if err == nil && (proof.Thumbprint != h.thumbprint || !ed25519.Verify(h.private.Public().(ed25519.PublicKey), []byte(signed), signature)) {
				t.Fatalf("accepted %s", raw)
			}
			_, _ = newVerifier(ModeNonce).Check(request(endpoint, "DPoP", raw), token)
		}
	})
}
