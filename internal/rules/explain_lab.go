package rules

import (
	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/traffic"
)

// The servers know nothing of the command line, so a fix that names a flag or a demo account comes from here.
var _ = explained(
	fixInLab(finding.ClientUnknown, "Clear the client's cached registration (its saved OAuth data for this server) so that it registers again. "+
		"A reset or a new database forgets clients."),
	fixInLab(finding.ClientDocumentRefused,
		"Serve it as JSON at a public https URL and start authlab with --cimd, or pin it in the config file."),
	fixInLab(finding.ResourceUnknown,
		"Send the resource value from the server's metadata. To add your own server, start authlab with --resource URL=scope."),
	fixInLab(finding.TokenNotOwned,
		"Use the client that holds the token. Only clients from the config file and demo-service may introspect any token."),
	fixInLab(finding.DPoPIgnored, "Nothing is needed for bearer tokens. "+
		"To bind tokens to the client's key, start authlab with --dpop optional (in Go, Options.DPoP)."),
	fixInLab(finding.DPoPTokenUnbound, "Send a DPoP proof to the token endpoint, to get a token whose token_type is DPoP. "+
		"For a client without DPoP, use --dpop optional (in Go, Options.DPoP)."),
	fixInLab(finding.ClientUnapproved, useApprovedClient),
	fixInLab(finding.IDJAGClientPublic, "Use a confidential client, such as demo-service, from the sign-in on."),
	fixInLab(finding.HostRefused, "Call it by a loopback name, or declare the public URL with --resource-id and --issuer."),
	fixInLab(finding.OriginRefused, "If the page is yours, name its origin with --allow-origin."),
	fixInLab(finding.UpstreamFailed, "Start it with no authorization of its own, and give --upstream its exact MCP URL."),
	fixInLab(finding.UpstreamPathWrong, "Give --upstream the whole URL that a client would connect to, with its path."),
	fixInLab(finding.UpstreamOldSSE,
		"Start it with Streamable HTTP and give --upstream that URL, or run it on stdio with authlab -- COMMAND."),
	fixInLab(finding.ConsoleLocked,
		"Send the value of --console-token as Authorization: Bearer, or pass --console-token to the command."),

	fixInLabAbout(finding.TokenMalformed, "cnf.jkt", turnOnDPoP),
	fixInLabAbout(finding.DPoPProofMissing, dpop.Header,
		"Turn DPoP on in the client. For a client that has none, start authlab with --dpop optional."),
	fixInLabAbout(finding.GrantInvalid, dpop.Header, "Start authlab with --dpop again, or authorize again."),
	fixInLabAbout(finding.DPoPBoundAsBearer, dpop.Header, "Start authlab with --dpop again, or get a new token."),
	fixInLabAbout(finding.IssuerUnreachable, "metadata",
		"Correct "+externalIssuerURL+". It must be the iss of its tokens, with any path, such as /realms/NAME."),
	fixInLabAbout(finding.IssuerUnreachable, "issuer", "Make that name and "+externalIssuerURL+" the same."),
	fixInLabAbout(finding.IssuerUnreachable, "jwks_uri", "Have the issuer publish its keys, or "+useIntrospection+"."),
	fixInLabAbout(finding.IssuerUnreachable, "introspection_endpoint",
		"If its tokens are JWTs, use --verify jwt (in Go, leave out Options.Introspection, or give it the URL)."),

	Rule{Code: finding.IssuerUnreachable.Code, Explain: explainIntrospectionClient},
	Rule{Code: finding.ClientDocumentRefused.Code, Explain: explainUnfetchedKeys},
	Rule{Code: finding.MetadataIgnored.Code, Explain: explainUnfetchedKeys},
	Rule{Code: finding.ServerFailure.Code, Explain: explainDatabaseFailure},
)

// People try a setting in the lab and then copy it to their own guard, so these name both the flag and the Go option.
const (
	useIntrospection  = "start authlab with --verify introspect, --introspect-client-id and --introspect-client-secret (in Go, Options.Introspection)"
	acceptAudience    = "name it with --audience (in Go, Options.Audiences); every server that takes that aud then shares its tokens"
	turnOnDPoP        = "Start authlab with --dpop optional (in Go, Options.DPoP), or have the client ask for a bearer token."
	externalIssuerURL = "the issuer's URL given with --external-issuer (in Go, to NewGuard)"
)

const useApprovedClient = "Use demo-service, or add the client to the config file."

// fixInLab replaces a kind's default fix. A more specific one, from the server or from another rule, stays.
func fixInLab(kind finding.Kind, fix string) Rule {
	return Rule{Code: kind.Code, Explain: func(_ *traffic.Exchange, lab *traffic.Lab, refusal *finding.Refusal) *finding.Refusal {
		if lab == nil || refusal.Fix != kind.Fix {
			return nil
		}
		return refusal.Because("", fix)
	}}
}

// fixInLabAbout replaces the fix of a kind's refusals that are about one parameter.
func fixInLabAbout(kind finding.Kind, parameter, fix string) Rule {
	return Rule{Code: kind.Code, Explain: func(_ *traffic.Exchange, lab *traffic.Lab, refusal *finding.Refusal) *finding.Refusal {
		if lab == nil || refusal.Parameter != parameter {
			return nil
		}
		return refusal.Because("", fix)
	}}
}

func explainIntrospectionClient(_ *traffic.Exchange, lab *traffic.Lab, refusal *finding.Refusal) *finding.Refusal {
	if lab == nil || !lab.ExternalIssuer || refusal.Parameter != "client_id" {
		return nil
	}
	return refusal.Because("", "Keep the token. Correct --introspect-client-id and --introspect-client-secret (in Go, Options.Introspection), "+
		"and check that the client "+lab.IntrospectionClient+" may introspect, with HTTP Basic.")
}

func explainUnfetchedKeys(_ *traffic.Exchange, lab *traffic.Lab, refusal *finding.Refusal) *finding.Refusal {
	if lab == nil || refusal.Parameter != "jwks_uri" {
		return nil
	}
	named := *refusal
	named.Expected = "--cimd, without which no public URL is fetched"
	return &named
}

func explainDatabaseFailure(_ *traffic.Exchange, _ *traffic.Lab, refusal *finding.Refusal) *finding.Refusal {
	return refusal.Because(dbrow.Explain(refusal.Cause))
}

// atIdentityProvider reports whether the lab's identity provider answered, and not the server that shares its port.
func atIdentityProvider(x *traffic.Exchange, lab *traffic.Lab) bool {
	return lab != nil && lab.Enterprise && x.Server == traffic.IdentityProvider
}
