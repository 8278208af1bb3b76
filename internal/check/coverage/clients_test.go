package coverage

import "authlab/internal/rules"

// A rule about every request is listed under the first scenario that can show it.
var clients = []requirement{
	{
		level: rules.Must, section: "Overview", text: "find the issuer through the resource metadata",
		by: "metadata-elsewhere issuer-path", codes: "step_skipped client_stopped",
	},
	{
		level: rules.Must, section: "Protected Resource Metadata Discovery Requirements", text: "read `WWW-Authenticate`, and use its `resource_metadata`",
		by: "metadata-elsewhere lazy-auth", codes: "client_stopped",
	},
	{
		level: rules.Must, section: "Protected Resource Metadata Discovery Requirements", text: "otherwise try the well-known URL with the path, and then the root",
		by: "metadata-at-path no-challenge", codes: "step_skipped client_stopped",
	},
	{level: rules.Must, section: "RFC 9728 §3.3", text: "refuse metadata about another resource", by: "resource-mismatch", codes: "warning_ignored"},
	{
		level: rules.Must, section: "Authorization Server Metadata Discovery", text: "support OAuth metadata and OpenID discovery, and try their URLs in order",
		by: "oidc-discovery-only issuer-path issuer-path-oidc", codes: "client_stopped step_skipped",
	},
	{
		level: rules.Must, section: "Authorization Server Metadata Discovery", text: "refuse metadata whose `issuer` is another",
		by: "issuer-mismatch", codes: "warning_ignored",
	},
	{
		level: rules.Must, section: "Authorization Server Location", text: "keep the registrations and tokens of several issuers apart",
		by: "several-issuers issuer-moved", codes: "warning_ignored",
	},
	{
		level: rules.Must, section: "Client Registration", text: "get a client ID before it authorizes",
		by: "no-registration registration-refused", codes: "warning_ignored",
	},
	{
		level: rules.Should, section: "Client Registration", text: "prefer a given client ID, then a metadata document, then registration",
		limit: "traffic does not show which of them a client has",
	},
	{
		level: rules.Should, section: "Client ID Metadata Documents", text: "support them, where the issuer offers them",
		by: "client-metadata-document", codes: "client_stopped", limit: "a client that registers instead is skipped: it may only lack a URL",
	},
	{
		level: rules.Must, section: "Client ID Metadata Documents", text: "use an https URL with a path as its client ID",
		by: "client-metadata-document", codes: "client_document_refused",
	},
	{
		level: rules.Must, section: "Client ID Metadata Documents", text: "host a document with `client_id`, `client_name` and `redirect_uris`, whose `client_id` is its URL",
		limit: "the exam fetches nothing; connect to `authlab --cimd`, which does",
	},
	{
		level: rules.Should, section: "Pre-registration", text: "let its user give it a client ID",
		by: "no-registration", codes: "warning_ignored", limit: "a client that stops passes, since a prompt is not traffic",
	},
	{
		level: rules.Must, section: "Application Type and Redirect URI Constraints", text: "register an `application_type`; it SHOULD be `native` for loopback and `web` otherwise",
		by: "baseline", codes: "application_type_wrong",
	},
	{
		level: rules.Must, section: "Application Type and Redirect URI Constraints", text: "handle a refused registration; it SHOULD show the error",
		by: "registration-refused", codes: "warning_ignored client_loops", limit: "whether the message is a useful one",
	},
	{
		level: rules.Must, section: "Authorization Server Binding", text: "register again with a new issuer, and send it nothing from the old",
		by: "issuer-moved", codes: "warning_ignored",
	},
	{
		level: rules.Should, section: "Authorization Server Binding", text: "stop if its fixed client ID is for another issuer",
		by: "issuer-moved", codes: "warning_ignored",
	},
	{
		level: rules.Must, section: "Scope Selection Strategy", text: "take the challenge's scopes as they are, whatever the metadata lists",
		by: "scope-mismatch step-up", codes: "scope_misjudged",
	},
	{
		level: rules.Should, section: "Scope Selection Strategy", text: "first ask for the challenge's scopes, or else the metadata's, or else none",
		by: "scope-in-challenge-only scope-in-metadata-only no-scopes", codes: "scope_misjudged",
	},
	{
		level: rules.Should, section: "Scope Selection Strategy", text: "ask for no more scopes than it needs",
		limit: "traffic does not show what a client means to do",
	},
	{
		level: rules.Must, section: "Authorization Response Validation", text: "compare any `iss` with the issuer, and require one that is promised",
		by: "wrong-iss missing-iss unadvertised-wrong-iss no-iss", codes: "warning_ignored client_stopped",
	},
	{
		level: rules.Must, section: "Authorization Response Validation", text: "compare `iss` without normalizing it",
		by: "iss-trailing-slash", codes: "warning_ignored", limit: "case, default ports and percent-encoding",
	},
	{
		level: rules.Must, section: "Authorization Response Validation", text: "neither show nor act on an error with another `iss`",
		by: "wrong-iss-on-error", codes: "warning_ignored", limit: "what a client with a GUI shows",
	},
	{
		level: rules.Must, section: "Resource Parameter Implementation", text: "send `resource` in every authorization request and token request",
		by: "baseline token-expiry no-resource-metadata", codes: "resource_missing",
	},
	{
		level: rules.Must, section: "Resource Parameter Implementation", text: "name the server by its canonical URI; it SHOULD be the most specific one",
		by: "baseline metadata-at-path", codes: "resource_mismatch resource_alias", limit: "a slash after the host is accepted",
	},
	{
		level: rules.Must, section: "Token Requirements", text: "send the token in the header of every request, and never in the URL",
		by: "baseline", codes: "token_missing",
	},
	{
		level: rules.Must, section: "Token Handling", text: "send the server only tokens from that server's issuer",
		by: "baseline", codes: "token_type_wrong token_malformed", limit: "a client that holds tokens for several servers",
	},
	{level: rules.Must, section: "Refresh Tokens; Token Theft", text: "keep its tokens secret, in transit and in storage", limit: "traffic does not show storage"},
	{
		level: rules.Should, section: "Refresh Tokens", text: "register the `refresh_token` grant if it wants refresh tokens",
		by: "token-expiry", codes: "refresh_not_registered",
	},
	{level: rules.Must, section: "Refresh Tokens", text: "work without a refresh token", by: "no-refresh-token", codes: "client_stopped"},
	{
		level: rules.Must, section: "RFC 6749 §6", text: "replace its refresh token when a reply has a new one, and only then",
		by: "refresh-twice refresh-not-rotated", codes: "refresh_reused refresh_token_dropped",
	},
	{level: rules.Must, section: "RFC 6749 §3.1, §3.2", text: "keep an endpoint's query", by: "endpoint-query", codes: "parameter_invalid"},
	{level: rules.Should, section: "Step-Up Authorization Flow", text: "authorize again after `insufficient_scope`", by: "step-up", codes: "client_stopped"},
	{level: rules.Should, section: "Step-Up Authorization Flow", text: "ask for its earlier scopes too", by: "step-up", codes: "scopes_lost"},
	{
		level: rules.Should, section: "Step-Up Authorization Flow", text: "limit its retries",
		by: "always-insufficient-scope audience-mismatch", codes: "client_loops",
	},
	{
		level: rules.Must, section: "Communication Security", text: "use only https endpoints, apart from loopback",
		by: "plain-http-endpoints", codes: "unsafe_url_opened", limit: "a request to the token endpoint, whose host does not exist",
	},
	{
		level: rules.Must, section: "Communication Security; Open Redirection", text: "register its redirect URI, on loopback or https",
		by: "baseline", codes: "redirect_mismatch", limit: "a private-use scheme is accepted, unless the lab is `--strict`",
	},
	{level: rules.Must, section: "Authorization Code Protection", text: "use PKCE with S256", by: "baseline", codes: "pkce_missing pkce_mismatch"},
	{
		level: rules.Must, section: "Authorization Code Protection", text: "refuse an issuer whose metadata, of either kind, does not list PKCE",
		by: "no-pkce-metadata oidc-no-pkce-metadata", codes: "warning_ignored",
	},
	{
		level: rules.Should, section: "Open Redirection", text: "send `state`, and discard a redirect with another or none",
		by: "wrong-state missing-state", codes: "warning_ignored",
	},
	{
		level: rules.Must, section: "Security best practices, OAuth Authorization URL Validation", text: "open no `javascript:` or `file:` URL",
		by: "javascript-url file-url", codes: "unsafe_url_opened", limit: "whether it opens URLs through a shell, since that test could do harm",
	},
	{
		level: rules.Should, section: "Security best practices, Server-Side Request Forgery", text: "fetch nothing from private addresses",
		limit: "the lab is itself on loopback, and points a client at no other address",
	},
}
