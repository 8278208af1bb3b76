package dpop

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

// Key is a client's private key.
type Key struct {
	// Thumbprint is the dpop_jkt of its authorization requests, and the cnf.jkt of its tokens.
	Thumbprint string
	signer     jose.Signer
}

// NewKey returns a new ES256 key.
func NewKey() (*Key, error) {
	private, err := jwtutil.GenerateKey(string(jose.ES256))
	if err != nil {
		return nil, err
	}
	key, options := &Key{}, &jose.SignerOptions{EmbedJWK: true}
	if key.signer, err = jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: private}, options.WithType(ProofType)); err != nil {
		return nil, err
	}
	key.Thumbprint, err = Thumbprint(jose.JSONWebKey{Key: private.Public()})
	return key, err
}

// NewClaims describes a request that is about to be made. accessToken and nonce may be "".
func NewClaims(method, address, accessToken, nonce string) Claims {
	claims := Claims{ID: rand.Text(), Method: method, URL: withoutQuery(address), IssuedAt: jwt.NumericDate(time.Now().Unix()), Nonce: nonce}
	if accessToken != "" {
		claims.TokenHash = TokenHash(accessToken)
	}
	return claims
}

// Sign returns a proof, the value of a DPoP header.
func (k *Key) Sign(claims Claims) (string, error) { return jwtutil.Sign(k.signer, claims) }

// Transport is a client whose tokens are all bound to Key. It adds a proof to each posted form, as token requests are,
// and to each request with a token, which it sends with the DPoP scheme. When asked for a nonce it tries once more.
type Transport struct {
	Key *Key
	// Base makes the requests. If nil, http.DefaultTransport does.
	Base http.RoundTripper

	mu sync.Mutex
	// nonces holds the latest from each origin.
	nonces map[string]string
}

// RoundTrip makes the request with a proof.
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.send(request.Clone(request.Context()))
	if err != nil || !asksForNonce(response) || request.GetBody == nil && request.Body != nil && request.Body != http.NoBody {
		return response, err
	}
	_ = response.Body.Close() // the next reply takes its place
	again := request.Clone(request.Context())
	if request.GetBody != nil {
		if again.Body, err = request.GetBody(); err != nil {
			return nil, err
		}
	}
	return t.send(again)
}

func (t *Transport) send(request *http.Request) (*http.Response, error) {
	token, origin := cmp.Or(Token(request.Header), bearer.Token(request.Header)), protected.Origin(request.URL)
	if token != "" {
		request.Header.Set("Authorization", Scheme+" "+token)
	}
	if token != "" || httpio.MediaType(request.Header) == "application/x-www-form-urlencoded" {
		proof, err := t.Key.Sign(NewClaims(request.Method, request.URL.String(), token, t.latestNonce(origin, "")))
		if err != nil {
			return nil, err
		}
		request.Header.Set(Header, proof)
	}
	response, err := cmp.Or(t.Base, http.DefaultTransport).RoundTrip(request)
	if err == nil {
		t.latestNonce(origin, response.Header.Get(NonceHeader))
	}
	return response, err
}

// latestNonce returns an origin's nonce, which offered replaces unless it is "".
func (t *Transport) latestNonce(origin, offered string) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.nonces == nil {
		t.nonces = map[string]string{}
	}
	t.nonces[origin] = cmp.Or(offered, t.nonces[origin])
	return t.nonces[origin]
}

// asksForNonce looks where each server says so: in the challenge of a 401 (RFC 9449 §9), or the body of a 400 (§8).
func asksForNonce(response *http.Response) bool {
	said := strings.Join(response.Header.Values("WWW-Authenticate"), ",")
	switch {
	case response.Header.Get(NonceHeader) == "":
		return false
	case response.StatusCode == http.StatusBadRequest:
		start, _ := io.ReadAll(io.LimitReader(response.Body, limit.OAuthBody)) // whoever reads on meets the same error
		response.Body = struct {
			io.Reader
			io.Closer
		}{io.MultiReader(bytes.NewReader(start), response.Body), response.Body}
		said = string(start)
	}
	return strings.Contains(said, "use_dpop_nonce")
}
