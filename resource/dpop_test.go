package resource_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
	lt "authlab/internal/testkit/labtest"
	"authlab/resource"
	"authlab/stack"
	"authlab/stack/stacktest"
)

// holder is a client with a key, and a token that is bound to it.
type holder struct {
	*lt.Client
	t     *testing.T
	key   *dpop.Key
	token string
}

func withConfirmation(cnf string) map[string]json.RawMessage {
	return map[string]json.RawMessage{"cnf": json.RawMessage(cnf)}
}

func newHolder(t *testing.T, lab *lt.Lab, resourceID string) holder {
	key, err := dpop.NewKey()
	lt.Must(t, err)
	token := lab.Mint(stacktest.Token{Resource: resourceID, Claims: withConfirmation(`{"jkt":"` + key.Thumbprint + `"}`)})
	return holder{Client: lab.Client, t: t, key: key, token: token}
}

func (h holder) claims() dpop.Claims { return dpop.NewClaims("POST", h.Base+"/api/mcp", h.token, "") }

// proof signs the claims of a call, after any changes.
func (h holder) proof(changes ...func(*dpop.Claims)) string {
	claims := h.claims()
	for _, change := range changes {
		change(&claims)
	}
	proof, err := h.key.Sign(claims)
	lt.Must(h.t, err)
	return proof
}

// oddProof is a proof with right claims, a header of the test's choosing, and no signature if key is empty.
func (h holder) oddProof(key jose.SigningKey, typ string, jwk jose.JSONWebKey) string {
	if key.Key == nil {
		header, err := json.Marshal(jwk)
		lt.Must(h.t, err)
		return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"alg":"none","typ":%q,"jwk":%s}`, typ, header)) + "." + strings.Split(h.proof(), ".")[1] + "."
	}
	options := (&jose.SignerOptions{}).WithHeader("jwk", jwk)
	if typ != "" {
		options.WithType(jose.ContentType(typ))
	}
	signer, err := jose.NewSigner(key, options)
	lt.Must(h.t, err)
	proof, err := jwtutil.Sign(signer, h.claims())
	lt.Must(h.t, err)
	return proof
}

func (h holder) call(tool string, proofs ...string) lt.Reply {
	headers := []string{"Authorization", "DPoP " + h.token}
	for _, proof := range proofs {
		headers = append(headers, "DPoP", proof)
	}
	return h.RPC("", lt.CallBody(tool, "{}"), headers...)
}

func dpopChallenge(t *testing.T, reply lt.Reply) bearer.Challenge {
	t.Helper()
	challenge, _ := bearer.ParseScheme(reply.Header, "DPoP")
	lt.Contains(t, challenge.Algorithms, "ES256")
	lt.Contains(t, challenge.ResourceMetadata, "/.well-known/oauth-protected-resource")
	return challenge
}

func TestEachBadProofIsRefusedForItsOwnReason(t *testing.T) {
	t.Parallel()
	for _, verify := range []string{"jwt", "introspect"} {
		lab := lt.Start(t, stack.Config{DPoP: "optional", Verify: verify})
		h, thief := newHolder(t, lab, ""), newHolder(t, lab, "")
		thief.token = h.token
		used := h.proof()
		h.call("whoami", used).Want(200, "alice")
		lt.Equal(t, lab.Codes(), "")

		// odd holds a token for the very key in its proofs, so that only the flaw in question can refuse it.
		private, err := jwtutil.GenerateKey("ES256")
		lt.Must(t, err)
		signing, public, secret := jose.SigningKey{Algorithm: jose.ES256, Key: private}, jose.JSONWebKey{Key: private.Public()}, make([]byte, 32)
		thumbprint, err := dpop.Thumbprint(public)
		lt.Must(t, err)
		odd := h
		odd.token = lab.Mint(stacktest.Token{Claims: withConfirmation(`{"jkt":"` + thumbprint + `"}`)})
		odd.call("whoami", odd.oddProof(signing, "dpop+jwt", public)).Want(200)
		forger, err := jwtutil.GenerateKey("ES256")
		lt.Must(t, err)

		refused := func(code, oauthError string, reply lt.Reply) {
			t.Helper()
			if reply.Status != 401 || lab.Codes() != code || !strings.Contains(reply.Header.Get("WWW-Authenticate"), `error="`+oauthError+`"`) {
				t.Errorf("%s: want 401 %s, got %d %s", verify, code, reply.Status, lab.Codes())
				return
			}
			dpopChallenge(t, reply)
		}
		refused("dpop_bound_as_bearer", "invalid_token", lab.Call(h.token, "whoami", "{}"))
		refused("dpop_bound_as_bearer", "invalid_token", lab.RPC(h.token, lt.CallBody("whoami", "{}"), "DPoP", h.proof()))
		refused("dpop_key_mismatch", "invalid_token", thief.call("whoami", thief.proof()))
		refused("dpop_proof_missing", "invalid_dpop_proof", h.call("whoami"))
		refused("dpop_proof_malformed", "invalid_dpop_proof", h.call("whoami", h.proof(), h.proof()))
		refused("dpop_proof_replayed", "invalid_dpop_proof", h.call("whoami", used))
		for code, changes := range map[string][]func(*dpop.Claims){
			"dpop_htm_wrong": {func(c *dpop.Claims) { c.Method = "GET" }, func(c *dpop.Claims) { c.Method = "" }},
			"dpop_htu_wrong": {func(c *dpop.Claims) { c.URL = lab.Base + "/mcp" }, func(c *dpop.Claims) { c.URL = lab.Auth + "/api/mcp" }, func(c *dpop.Claims) { c.URL = "" }},
			"dpop_ath_wrong": {func(c *dpop.Claims) { c.TokenHash = dpop.TokenHash("another") }, func(c *dpop.Claims) { c.TokenHash = "" }},
			"dpop_jti_wrong": {func(c *dpop.Claims) { c.ID = "" }},
			"dpop_iat_old":   {func(c *dpop.Claims) { c.IssuedAt -= 3600 }},
			"dpop_iat_ahead": {func(c *dpop.Claims) { c.IssuedAt += 3600 }},
		} {
			for _, change := range changes {
				refused(code, "invalid_dpop_proof", h.call("whoami", h.proof(change)))
			}
		}
		for _, c := range []struct{ code, proof string }{
			{"dpop_typ_wrong", odd.oddProof(signing, "JWT", public)},
			{"dpop_typ_wrong", odd.oddProof(signing, "", public)},
			{"dpop_unsigned", odd.oddProof(jose.SigningKey{}, "dpop+jwt", public)},
			{"dpop_key_symmetric", odd.oddProof(jose.SigningKey{Algorithm: jose.HS256, Key: secret}, "dpop+jwt", jose.JSONWebKey{Key: secret})},
			{"dpop_key_private", odd.oddProof(signing, "dpop+jwt", jose.JSONWebKey{Key: private})},
			{"dpop_signature_invalid", odd.oddProof(jose.SigningKey{Algorithm: jose.ES256, Key: forger}, "dpop+jwt", public)},
		} {
			refused(c.code, "invalid_dpop_proof", odd.call("whoami", c.proof))
		}

		for code, token := range map[string]stacktest.Token{
			"dpop_token_unbound": {},
			"token_malformed":    {Claims: withConfirmation(`{"jkt":"` + h.key.Thumbprint + `","x5t#S256":"x"}`)},
			"audience_mismatch":  {Defect: "wrong-audience", Claims: withConfirmation(`{"jkt":"` + h.key.Thumbprint + `"}`)},
		} {
			h.token = lab.Mint(token)
			refused(code, "invalid_token", h.call("whoami", h.proof()))
		}
	}
}

func TestEachModeSaysWhatItTakes(t *testing.T) {
	t.Parallel()
	for mode, required := range map[string]bool{"optional": false, "required": true, "nonce": true} {
		lab := lt.Start(t, stack.Config{DPoP: mode})
		metadata := lab.Get(lab.Base + "/.well-known/oauth-protected-resource").Want(200)
		lt.Contains(t, metadata.At("dpop_signing_alg_values_supported"), `"ES256"`)
		lt.Equal(t, metadata.At("dpop_bound_access_tokens_required") == "true", required)

		first := lab.Call("", "whoami", "{}").Want(401)
		challenge := dpopChallenge(t, first)
		lt.Equal(t, challenge.Scope+challenge.Error, "gifts:read")
		lt.Equal(t, strings.HasPrefix(first.Header.Get("WWW-Authenticate"), "Bearer resource_metadata="), !required)
		lt.Equal(t, strings.Contains(lab.Findings()[0].Fix, "Authorization: DPoP"), required)
		lt.Equal(t, first.Header.Get("DPoP-Nonce") != "", mode == "nonce")

		lt.Equal(t, lab.Call(lab.Token("alice"), "whoami", "{}").Status == 401, required)
		lt.Equal(t, lab.Codes() == "dpop_token_unbound", required)
	}
	_, err := resource.NewGuard("http://localhost:1", "http://localhost:2", []string{"a"}, &resource.Options{DPoP: "yes"})
	lt.Fails(t, err, "DPoP", "optional")
}

func TestANonceIsAskedForAndThenAccepted(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{DPoP: "nonce"})
	h := newHolder(t, lab, "")
	var nonce string
	for code, given := range map[string]string{"dpop_nonce_needed": "", "dpop_nonce_wrong": "invented"} {
		reply := h.call("whoami", h.proof(func(c *dpop.Claims) { c.Nonce = given })).Want(401)
		lt.Equal(t, dpopChallenge(t, reply).Error+" "+lab.Codes(), "use_dpop_nonce "+code)
		nonce = reply.Header.Get("DPoP-Nonce")
	}
	h.call("whoami", h.proof(func(c *dpop.Claims) { c.Nonce = nonce })).Want(200, "alice")
}

func TestAProofNamesTheURLThatWasCalled(t *testing.T) {
	t.Parallel()
	const tunnel = "https://gifts.example"
	lab := lt.Start(t, stack.Config{DPoP: "required", ResourceID: tunnel})
	h := newHolder(t, lab, "")
	for _, path := range []string{"", "/", "/mcp", "/api/mcp"} {
		for _, c := range []struct {
			host, named string
			status      int
		}{{"gifts.example", tunnel, 200}, {"", tunnel, 200}, {"", lab.Base, 200}, {"", "https://other.example", 401}} {
			proof := h.proof(func(claims *dpop.Claims) { claims.URL = c.named + path })
			headers := append(lt.MCPHeaders(""), "Authorization", "DPoP "+h.token, "DPoP", proof, "Host", c.host)
			lab.Do("POST", lab.Base+path+"?utm=1", lt.CallBody("whoami", "{}"), headers...).Want(c.status)
		}
	}
}

func TestAStepUpIsInTheSchemeThatTheClientUses(t *testing.T) {
	t.Parallel()
	for _, style := range []string{"403", "tool-result"} {
		h := newHolder(t, lt.Start(t, stack.Config{DPoP: "optional", ScopeChallenge: style}), "")
		reply := h.call("add_gift", h.proof())
		challenge := reply.Header.Get("WWW-Authenticate") + reply.At("result._meta.mcp/www_authenticate.0")
		lt.Contains(t, challenge, `DPoP algs="`, `scope="gifts:read gifts:write", error="insufficient_scope"`)
		lt.Lacks(t, challenge, "Bearer")
	}
}

func TestAUsersOwnServerTakesDPoPAndItsToolsSeeNoProof(t *testing.T) {
	t.Parallel()
	lab, own := ownServer(t, stack.Config{}, &resource.Options{DPoP: "required", LazyAuth: true}, func(guard *resource.Guard) http.Handler {
		inner := mcp.NewServer(&mcp.Implementation{Name: "notes"}, nil)
		mcp.AddTool(inner, &mcp.Tool{Name: "look"}, func(_ context.Context, request *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			return say("saw (" + request.Extra.Header.Get("Authorization") + request.Extra.Header.Get("DPoP") + ")"), nil, nil
		})
		server := guard.Protect(inner)
		server.Require("look")
		return server
	})
	h := newHolder(t, lab, own.Base)
	h.Client = own
	h.call("look", h.proof()).Want(200, "saw ()")
	h.call("look").Want(401, "no DPoP proof")
	dpopChallenge(t, own.Call("", "look", "{}").Want(401))
}

func TestWithDPoPOffAProofIsIgnoredAndABoundTokenRefused(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	h := newHolder(t, lab, "")
	lab.RPC(lab.Token("alice"), lt.CallBody("whoami", "{}"), "DPoP", h.proof()).Want(200)
	lt.Equal(t, lab.Codes(), "dpop_ignored")

	lab.Call(h.token, "whoami", "{}").Want(401, "--dpop optional", "Options.DPoP")
	lt.Lacks(t, h.call("whoami", h.proof()).Want(401).Header.Get("WWW-Authenticate"), "DPoP")
	lt.Contains(t, lab.Findings()[1].Fix, "--dpop optional")
}
