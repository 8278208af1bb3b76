package doctor

import (
	"context"
	"slices"

	"authlab/internal/oauth/account"
	"authlab/internal/rules"
	"authlab/internal/traffic"
)

// obstacle returns why no token may be asked for, where a correct client would stop too.
func (e *examination) obstacle() (outcome, bool) {
	switch {
	case !e.hasIssuer():
		return e.dependsOn("server-metadata"), true
	case !e.ownsResource():
		return skip("the metadata's resource is not this server, so no token was asked for"), true
	case e.challenged == nil && !e.lazy:
		return e.dependsOn("unauthorized"), true
	}
	for _, id := range []string{"issuer-match", "https"} {
		if e.stoppedBy(id) {
			return skip("a correct client stops where " + id + " fails; --skip " + id + " goes on"), true
		}
	}
	return outcome{}, false
}

// authMethods lists the ways in which the issuer lets clients authenticate, if it says.
func (e *examination) authMethods() (methods []string) {
	if e.serverReply != nil {
		methods = e.serverReply.Object().Texts("token_endpoint_auth_methods_supported")
	}
	return methods
}

// useGivenClient becomes the client that the user named.
func (e *examination) useGivenClient() {
	methods := e.authMethods()
	e.ClientID, e.Secret = e.options.ClientID, e.options.ClientSecret
	e.SecretInForm = slices.Contains(methods, "client_secret_post") && !slices.Contains(methods, "client_secret_basic")
}

func (e *examination) registration(ctx context.Context) outcome {
	switch {
	case e.results["code-flow"].isProblem():
		return e.dependsOn("code-flow")
	case e.Server.RegistrationEndpoint == "" && e.Server.ClientDocuments:
		return skip("the issuer takes client ID metadata documents, and doctor has no https URL at which to publish one").about(e.serverReply)
	case e.Server.RegistrationEndpoint == "":
		return e.askAboutIssuer("", rules.NoRegistration)
	case !e.options.Login:
		return needsLogin()
	case e.options.ClientID != "":
		return skip("nothing was registered, since --client-id was given")
	}
	if reason, stopped := e.obstacle(); stopped {
		return reason
	}
	e.RedirectURI = e.callback.uri("127.0.0.1")
	metadata := e.clientMetadata()
	reply, err := e.SendRegistration(ctx, metadata)
	// The TypeScript clients register their scope and the Go SDK does not. Some issuers need it, and some refuse it.
	withScope := pass("")
	if err == nil {
		withScope = e.ask(reply, "", rules.ScopeUnregistrable)
	}
	if e.scopeUnregistrable = withScope.isProblem(); e.scopeUnregistrable {
		metadata.Scope = ""
		reply, err = e.SendRegistration(ctx, metadata)
	}
	if err != nil {
		return e.unlessExplained(e.noReply(traffic.StepRegister, err), "server-metadata")
	}
	e.registered = e.learn(traffic.StepRegister, reply)
	e.secrets = append(e.secrets, reply.Field("registration_access_token"))
	if found := e.ask(reply, "registered as "+e.ClientID, rules.Registration); found.isProblem() || !e.scopeUnregistrable {
		return found
	}
	return withScope
}

// clientMetadata describes a public client, unless the issuer takes only those with a secret.
func (e *examination) clientMetadata() account.Metadata {
	metadata := account.Metadata{
		Name: "authlab doctor", RedirectURIs: []string{e.RedirectURI}, ApplicationType: "native", AuthMethod: "none",
		GrantTypes: []string{"authorization_code"}, ResponseTypes: []string{"code"}, Scope: e.scopeToAsk(),
	}
	if len(e.Server.GrantTypes) == 0 || slices.Contains(e.Server.GrantTypes, "refresh_token") {
		metadata.GrantTypes = append(metadata.GrantTypes, "refresh_token")
	}
	for _, method := range []string{"client_secret_post", "client_secret_basic", "none"} {
		if slices.Contains(e.authMethods(), method) {
			metadata.AuthMethod = method
		}
	}
	return metadata
}
