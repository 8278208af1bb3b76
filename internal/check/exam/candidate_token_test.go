package exam_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"authlab/internal/httpio"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

func (c *candidate) post(ctx context.Context, form url.Values) (*traffic.Exchange, error) {
	request := http.Request{Header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}}
	if form.Set("client_id", c.id); c.method == "client_secret_basic" || c.has("always-basic") {
		request.SetBasicAuth(c.id, c.secret)
	} else if c.secret != "" {
		form.Set("client_secret", c.secret)
	}
	if c.has("no-redirect-at-token") {
		form.Del("redirect_uri")
	}
	refreshes := form.Get("grant_type") == traffic.GrantRefresh
	if !c.has("no-resource-at-token") && (!refreshes || !c.has("no-resource-at-refresh")) && form.Get("resource") == "" {
		form.Set("resource", c.url)
	}
	for {
		reply, err := c.http.Send(ctx, http.MethodPost, c.server.TokenEndpoint, request.Header, form.Encode())
		if err != nil || reply.Status != http.StatusServiceUnavailable || c.has("starts-over") || c.has("no-patience") {
			return reply, err
		}
		time.Sleep(time.Second)
	}
}

func (c *candidate) token(ctx context.Context, form url.Values) error {
	reply, err := c.post(ctx, form)
	if err != nil {
		return err
	}
	issued := reply.Object()
	if fields, _ := url.ParseQuery(reply.Body); httpio.MediaType(reply.Header) == "application/x-www-form-urlencoded" && !c.has("json-only") {
		issued = jwtutil.Object{}
		for name := range fields {
			issued.SetText(name, fields.Get(name))
		}
	}
	if issued.Text("error") == "invalid_client" && !c.has("one-registration") {
		c.id, c.refresh = "", ""
		return nil
	}
	if reply.Status == http.StatusServiceUnavailable && c.has("starts-over") {
		return nil
	}
	if issued.Text("access_token") == "" {
		return errors.New("no token: " + reply.Outcome())
	}
	c.access = cmp.Or(issued.Text("id_token"), issued.Text("access_token"))
	switch given := issued.Text("refresh_token"); {
	case form.Get("grant_type") != traffic.GrantRefresh || c.has("drops-refresh-token"):
		c.refresh = given
	case !c.has("keeps-first-refresh-token"):
		c.refresh = cmp.Or(given, c.refresh)
	}
	return nil
}

// ownGrant uses the credentials that the scenario gives.
func (c *candidate) ownGrant(ctx context.Context) error {
	env := map[string]string{}
	for _, entry := range c.session.Env {
		name, value, _ := strings.Cut(entry, "=")
		env[name] = value
	}
	form := url.Values{"grant_type": {traffic.GrantClient}}
	if c.id, c.secret = env["EXAM_CLIENT_ID"], env["EXAM_CLIENT_SECRET"]; c.has("wrong-credential") {
		c.secret, c.server.Issuer = strings.ToUpper(c.secret), c.url
	}
	if block, _ := pem.Decode([]byte(env["EXAM_CLIENT_KEY"])); block != nil {
		key, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
		if err != nil {
			return err
		}
		assertion, _ := jwt.Signed(signer).Claims(jwt.Claims{
			Issuer: c.id, Subject: c.id, Audience: jwt.Audience{c.server.Issuer}, ID: rand.Text(), Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour)),
		}).Serialize()
		form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
		form.Set("client_assertion", assertion)
	}
	return c.token(ctx, form)
}

// signInAtWork goes by way of the identity provider. The ID token, and then the ID-JAG, pass through c.access.
func (c *candidate) signInAtWork(ctx context.Context) error {
	server := c.server
	c.id, c.secret, c.method = "demo-service", "demo-secret", "client_secret_basic"
	c.server.Issuer += idjag.ProviderPath
	c.server.AuthorizationEndpoint, c.server.TokenEndpoint = c.server.Issuer+"/authorize", c.server.Issuer+"/token"
	err := c.codeFlow(ctx, "openid")
	if err == nil && !c.has("id-token-as-grant") {
		err = c.token(ctx, url.Values{
			"grant_type": {idjag.GrantExchange}, "requested_token_type": {idjag.TokenTypeIDJAG}, "audience": {server.Issuer},
			"subject_token": {c.access}, "subject_token_type": {idjag.TokenTypeIDToken}, "scope": {"gifts:read"},
		})
	}
	if c.server = server; err != nil {
		return err
	}
	return c.token(ctx, url.Values{"grant_type": {idjag.GrantJWTBearer}, "assertion": {c.access}})
}
