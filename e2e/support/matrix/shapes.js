// The legitimate ways to build a site. Each is a set of settings, and they combine: startSite(t, "oidc-provider", "opaque").
import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { answer, editChallenge, PATHS, setFields, signInFirst, when } from "./tamper.js";

const callsTool = (request) => request.body?.method === "tools/call";

export const SHAPES = {
  // Whose software.
  sdk: {},
  "oidc-provider": { issuer: "oidc-provider" },
  authlab: { issuer: "authlab" },
  go: { server: "go" },

  // The MCP server.
  "2025-06-18": { version: "2025-06-18" },
  "2025-11-25": { version: "2025-11-25" },
  "2026-07-28": { server: "go", version: "2026-07-28", sessions: false },
  stateless: { sessions: false },
  "json-replies": { replies: "json" },
  paged: { pageSize: 1 },
  "tool-calls-only": { guards: callsTool },
  "tool-calls-only-none-read-only": { guards: callsTool, marksReadOnly: false },
  // Starlette does this for an endpoint that is mounted.
  "redirects-to-slash": { beforeServer: [when(/^\/mcp$/, (_, response) => response.redirect(307, "/mcp/"))] },
  "old-sse": { oldTransport: true, path: "/sse" },
  "at-the-root": { path: "" },
  "one-origin": { oneOrigin: true },
  "explains-refusals": { refusal: (error) => new InvalidTokenError(error.message.replaceAll('"', "'")) },
  "two-challenges": { beforeServer: [editChallenge((challenge) => `Basic realm="notes", ${challenge}`)] },
  // Neither list has to be complete, and the challenge need not be drawn from them.
  "partial-scope-lists": {
    beforeServer: [setFields(PATHS.resourceMetadata, { scopes_supported: ["notes:write"] })],
    beforeIssuer: [setFields(PATHS.issuerMetadata, { scopes_supported: ["openid", "profile"] })],
  },

  // The issuer.
  opaque: { tokens: "opaque" },
  "audience-list": { claims: ({ aud, iss }) => ({ aud: [aud, `${iss}userinfo`] }) },
  "sign-in-first": { beforeIssuer: [signInFirst] },
  "no-iss": { sendsIss: false },
  "one-try-codes": { codeSpent: "tried" },
  "fixed-refresh-token": { refresh: "fixed" },
  "no-refresh-token": { refresh: "none" },
  "needs-offline-access": { issuer: "oidc-provider", needsOfflineAccess: true },
  "issuer-path": { issuer: "oidc-provider", issuerPath: "/realms/notes" },
  "oidc-discovery-only": { issuer: "oidc-provider", beforeIssuer: [answer(/oauth-authorization-server/, 404)] },
  "dpop-optional": { issuer: "oidc-provider", dpop: "optional" },
  "dpop-required": { issuer: "oidc-provider", dpop: "required" },
  // Only the clients in accounts.js get in. At oidc-provider the confidential one may also use client credentials.
  "pre-registered": { registration: false },
};
