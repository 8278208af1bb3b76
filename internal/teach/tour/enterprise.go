package tour

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/client/mcpclient"
	"authlab/internal/finding"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/teach/lessons"
	"authlab/internal/traffic"
)

func enterpriseWalk() Extension {
	return Extension{
		Name: "enterprise", Title: "Enterprise sign-in", Flag: "--enterprise",
		settings: lessons.Settings{Policy: []account.Rule{{Users: []string{"alice"}, Scopes: []string{scopeRead}}}},
		Summary:  "Alice signs in once at her company's identity provider, whose policy gets her client into the MCP server with no consent page there.",
		Steps: []Step{
			{
				Name: "provider", Title: "Find the identity provider", run: (*Run).findProvider,
				Why:  "There are three parties: the company's identity provider, the MCP server, and the MCP server's authorization server. The company set the client up with the first one's URL and a secret.",
				More: "In real life the provider is another organisation's server. Here it shares a port with the authorization server, but not its key.",
				Rule: "SEP-990 §7.1: the client is registered with the provider in advance.",
			},
			{
				Name: "sign-in", Title: "Sign in at the company", visit: (*Run).visitProvider, run: (*Run).companySignIn,
				Why:  "This is plain OpenID Connect, and the only time that alice sees a page. The ID token says who she is, and its aud is the client.",
				More: "No MCP server has been named yet. One sign-in serves for all of them.",
				Rule: "SEP-990 §3; OpenID Connect Core §3.1.",
			},
			{
				Name: "discover", Title: "Meet the MCP server", run: (*Run).meetServer,
				Why:  "The 401 and the two metadata documents are the same as usual. The authorization server adds that it takes grants from an identity provider.",
				More: "It does not say from which one. That trust is set up between the two in advance.",
				Rule: "SEP-990 §6: authorization_grant_profiles_supported.",
			},
			{
				Name: "exchange", Title: "Exchange the ID token", run: (*Run).exchangeIDToken,
				Why:  "The client asks the provider for a grant, the ID-JAG. The company's policy decides, in place of alice. The grant's aud is the authorization server, and its resource the MCP server.",
				More: "It comes in the field access_token, with token_type N_A to say that it is not one.",
				Rule: "RFC 8693 §2; SEP-990 §4.",
			},
			{
				Name: "shortcuts", Title: "Try the shortcuts", run: (*Run).tryShortcuts,
				Why:  "Each JWT is good at one party only. The MCP server takes neither of these, and the authorization server does not take the ID token.",
				More: "If it did, any application that alice had signed in to could skip the company's policy.",
				Rule: "RFC 8725 §3.9 and §3.11: check aud and typ.",
			},
			{
				Name: "redeem", Title: "Redeem the ID-JAG", run: (*Run).redeemIDJAG,
				Why:  "The authorization server checks the provider's signature, and that the grant names it and this client. It asks nobody for consent.",
				More: "With no refresh token, the client has to go back to the provider, so the company can withdraw access.",
				Rule: "RFC 7523 §2.1; SEP-990 §5.",
			},
			{
				Name: "call", Title: "Call a tool", run: (*Run).call,
				Why:  "The access token is an ordinary one. The MCP server knows nothing of the identity provider.",
				More: "Nor does the provider see any MCP request: it decides only which tokens are issued.",
				Rule: "SEP-990 §7.2.",
			},
			{
				Name: "policy", Title: "Ask for more than is allowed", run: (*Run).askBeyondPolicy,
				Why:  "This company lets alice read and not write. The authorization server gives no more than the ID-JAG grants, and the provider will not grant more.",
				More: "No consent page can change that. In your own stack, enterprise-policy in the config file sets the rules.",
				Rule: "SEP-990 §4.1 and §5.1.",
			},
		},
	}
}

// The confidential demo client.
const serviceID, serviceSecret = "demo-service", "demo-secret"

func (r *Run) findProvider(ctx context.Context) error {
	r.ClientID, r.Resource.AuthorizationServers = serviceID, []string{r.lab.kept.providerURL}
	if _, err := r.FetchServerMetadata(ctx); err != nil {
		return err
	}
	r.lab.kept.provider = r.Server
	r.show("issuer", r.Server.Issuer)
	r.show("grant_types_supported", strings.Join(r.Server.GrantTypes, " "))
	r.say("The provider signs users in, and exchanges tokens.")
	return r.CheckIssuer()
}

func (r *Run) visitProvider() string {
	r.NewSecrets()
	return r.AuthorizeURL("openid email")
}

func (r *Run) companySignIn(ctx context.Context) error {
	r.Secret = serviceSecret
	if err := r.redeemCallback(ctx); err != nil {
		return err
	}
	r.lab.kept.idToken = r.lastExchange().Object().Text("id_token")
	r.result.Token = jwtutil.Peek(r.lab.kept.idToken)
	r.say("The client has alice's ID token.")
	return nil
}

func (r *Run) meetServer(ctx context.Context) error {
	if err := r.Discover(ctx); err != nil {
		return err
	}
	if !slices.Contains(r.Server.GrantProfiles, idjag.Profile) {
		return errors.New("the authorization server does not say that it takes an ID-JAG")
	}
	r.show("resource", r.Resource.Resource)
	r.show("issuer", r.Server.Issuer)
	r.show("grant profile", idjag.Profile)
	r.say("The client knows the two names that the grant must hold.")
	return nil
}

func (r *Run) askProvider(ctx context.Context, scope string) (*traffic.Exchange, error) {
	r.Secret = serviceSecret
	return r.PostAsClient(ctx, r.lab.kept.provider.TokenEndpoint, url.Values{
		"grant_type": {idjag.GrantExchange}, "requested_token_type": {idjag.TokenTypeIDJAG},
		"subject_token": {r.lab.kept.idToken}, "subject_token_type": {idjag.TokenTypeIDToken},
		"audience": {r.Server.Issuer}, "resource": {r.Resource.Resource}, "scope": {scope},
	})
}

func (r *Run) presentGrant(ctx context.Context, assertion, scope string) (*traffic.Exchange, error) {
	r.Secret = serviceSecret
	return r.PostAsClient(ctx, r.Server.TokenEndpoint, url.Values{"grant_type": {idjag.GrantJWTBearer}, "assertion": {assertion}, "scope": {scope}})
}

// showIssued returns the JWT that a token endpoint has issued, and shows it.
func (r *Run) showIssued(reply *traffic.Exchange, err error) (string, error) {
	if err != nil {
		return "", err
	}
	token := reply.Object().Text("access_token")
	if r.result.Token = jwtutil.Peek(token); r.result.Token == nil {
		return "", mcpclient.Refusal{Exchange: reply}
	}
	r.show("token_type", reply.Object().Text("token_type"))
	return token, nil
}

func (r *Run) exchangeIDToken(ctx context.Context) (err error) {
	r.lab.kept.grant, err = r.showIssued(r.askProvider(ctx, scopeRead))
	r.say("The policy allows %s, and the provider has signed that.", scopeRead)
	return err
}

func (r *Run) tryShortcuts(ctx context.Context) error {
	if err := r.callAndBeRefused(ctx, "ID token, at the MCP server", r.lab.kept.idToken, finding.TokenTypeWrong); err != nil {
		return err
	}
	if err := r.callAndBeRefused(ctx, "ID-JAG, at the MCP server", r.lab.kept.grant, finding.TokenTypeWrong); err != nil {
		return err
	}
	if _, err := r.presentGrant(ctx, r.lab.kept.idToken, scopeRead); err != nil {
		return err
	}
	r.say("All three were refused.")
	return r.expectRefusal(ctx, "ID token, as the grant", finding.IDJAGTypeWrong)
}

func (r *Run) redeemIDJAG(ctx context.Context) (err error) {
	if r.AccessToken, err = r.showIssued(r.presentGrant(ctx, r.lab.kept.grant, scopeRead)); err != nil {
		return err
	}
	if r.lastExchange().Object().Text("refresh_token") != "" {
		return errors.New("the reply has a refresh token, which would outlast the company's decision")
	}
	r.say("The client has an access token for alice, and no refresh token.")
	return nil
}

func (r *Run) askBeyondPolicy(ctx context.Context) error {
	if _, err := r.presentGrant(ctx, r.lab.kept.grant, scopeWrite); err != nil {
		return err
	}
	if err := r.expectRefusal(ctx, "authorization server", finding.IDJAGScopeWider); err != nil {
		return err
	}
	if _, err := r.askProvider(ctx, scopeWrite); err != nil {
		return err
	}
	r.say("Neither gives %s.", scopeWrite)
	return r.expectRefusal(ctx, "identity provider", finding.PolicyDenied)
}
