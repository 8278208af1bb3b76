package traffic

import "authlab/internal/finding"

// The servers, as events name them.
const (
	AuthServer       = "auth"
	ResourceServer   = "resource"
	IdentityProvider = "idp"
)

// The parts that an exchange can play in a flow.
const (
	StepPreflight        = "preflight"
	StepChallenge        = "challenge"
	StepResourceMetadata = "resource-metadata"
	StepServerMetadata   = "server-metadata"
	StepRegister         = "register"
	StepAuthorize        = "authorize"
	StepSignIn           = "sign-in"
	StepConsent          = "consent"
	StepToken            = "token"
	StepCall             = "call"
	StepKeys             = "keys"
	StepIntrospect       = "introspect"
	StepRevoke           = "revoke"
	StepUserinfo         = "userinfo"
	StepOther            = "other"
)

// ServerOf returns the server that a step belongs to.
func ServerOf(step string) string {
	if step == StepCall || step == StepChallenge || step == StepResourceMetadata {
		return ResourceServer
	}
	return AuthServer
}

// PartyOf returns the party that runs a server.
func PartyOf(server string) finding.Party {
	if server == ResourceServer {
		return finding.Server
	}
	return finding.Issuer
}

// IsMCP reports whether the exchange is with the MCP endpoint.
func (x *Exchange) IsMCP() bool { return x.At(StepCall, StepChallenge) }
