// One thing wrong with a site that is otherwise healthy. Each row says whose defect it is, and whether the TypeScript
// client 2.6 still gets to call a tool; matrix.test.js holds the rows to that.
import { InsufficientScopeError, InvalidTargetError, InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { answer, editBody, editCallback, editChallenge, editHeaders, PATHS, setFields, signInFirst, when } from "./tamper.js";

const CONNECTS = true;
const BLOCKS = false;
const DAY = 24 * 60 * 60;
const API = "api://7f3c9a52-6d1e-4b08-9c44-2e5a1f0b8d63";

const atIssuer = (...beforeIssuer) => ({ beforeIssuer });
const atServer = (...beforeServer) => ({ beforeServer });
const issuerMetadata = (fields) => atIssuer(setFields(PATHS.issuerMetadata, fields));
const resourceMetadata = (fields) => atServer(setFields(PATHS.resourceMetadata, fields));
const tokenReply = (fields) => atIssuer(setFields(PATHS.token, fields));
const callback = (edit) => atIssuer(editCallback(edit));
const ignoresClaim = (name) => (error) => error.claim === name;
const always = () => true;
const blockLibraries = answer((request) => /^(node|undici|python|Go-http|$)/.test(request.get("User-Agent") ?? ""), 403, "<h1>Access denied</h1>");
const noChallenge = editChallenge(() => undefined);

const issuer = {
  "no-issuer-metadata": [BLOCKS, { issuer: "oidc-provider", ...atIssuer(answer(PATHS.issuerMetadata, 404)) }],
  "issuer-mismatch": [BLOCKS, atIssuer(editBody(PATHS.issuerMetadata, (body) => ({ ...body, issuer: new URL("/v2.0", body.issuer) })))],
  "no-response-types": [BLOCKS, issuerMetadata({ response_types_supported: undefined })],
  "null-in-metadata": [BLOCKS, issuerMetadata({ scopes_supported: null })],
  "no-pkce-metadata": [CONNECTS, issuerMetadata({ code_challenge_methods_supported: undefined })],
  "plain-pkce-only": [BLOCKS, issuerMetadata({ code_challenge_methods_supported: ["plain"] })],
  "client-credentials-only": [BLOCKS, {
    issuer: "oidc-provider",
    registration: false,
    ...atIssuer(answer(PATHS.authorize, 404), setFields(PATHS.issuerMetadata, { grant_types_supported: ["client_credentials"], response_types_supported: ["none"] })),
  }],

  "register-500": [BLOCKS, atIssuer(answer(PATHS.register, 500))],
  "register-refused": [BLOCKS, atIssuer(answer(PATHS.register, 403, { error: "access_denied", error_description: "Registration needs an initial access token" }))],
  "null-in-registration": [BLOCKS, atIssuer(setFields(PATHS.register, { client_secret: null, client_uri: null }))],

  "authorize-404": [BLOCKS, atIssuer(answer(PATHS.authorize, 404))],
  "authorize-500": [BLOCKS, atIssuer(answer(PATHS.authorize, 500))],
  "any-redirect": [CONNECTS, { checksRedirect: false }],
  "any-redirect-after-sign-in": [CONNECTS, { checksRedirect: false, ...atIssuer(signInFirst) }],
  "state-dropped": [BLOCKS, callback((query) => query.delete("state"))],
  "state-changed": [BLOCKS, callback((query) => query.set("state", "another"))],
  "iss-dropped": [BLOCKS, callback((query) => query.delete("iss"))],
  "iss-wrong": [BLOCKS, callback((query) => query.set("iss", new URL("/v2.0", query.get("iss"))))],
  "iss-unadvertised": [CONNECTS, issuerMetadata({ authorization_response_iss_parameter_supported: undefined })],
  // As Entra ID does, it takes the audience from the scope, and refuses a resource that differs.
  "scope-of-another-audience": [BLOCKS, {
    scopes: [`${API}/notes.read`, `${API}/notes.write`],
    claims: () => ({ aud: API }),
    expects: () => ({ audience: API }),
    grant(scopes, resource) {
      if (resource) throw new InvalidTargetError("The resource parameter does not match the requested scopes");
      return scopes;
    },
  }],
  "scope-not-granted": [BLOCKS, { grant: () => ["profile"] }],

  "token-404": [BLOCKS, atIssuer(answer(PATHS.token, 404))],
  "token-500": [BLOCKS, atIssuer(answer(PATHS.token, 500))],
  "token-as-form": [BLOCKS, atIssuer(editBody(PATHS.token, (body, response) => response.type("application/x-www-form-urlencoded") && String(new URLSearchParams(body))))],
  "token-misnamed": [BLOCKS, atIssuer(editBody(PATHS.token, ({ access_token, ...body }) => ({ ...body, accessToken: access_token })))],
  "no-token-type": [BLOCKS, tokenReply({ token_type: undefined })],
  "scope-as-list": [BLOCKS, tokenReply({ scope: ["notes:read"] })],
  "null-in-token-reply": [BLOCKS, tokenReply({ id_token: null })],
  "verifier-unchecked": [CONNECTS, { checksVerifier: false }],
  "code-reusable": [CONNECTS, { codeSpent: "never" }],
  "refresh-broken": [CONNECTS, { refresh: "refused" }],
  "refresh-works-once": [CONNECTS, atIssuer(editBody(PATHS.token, (body, { req }) => (req.body.refresh_token ? { ...body, refresh_token: undefined } : body)))],
  "refresh-changes-aud": [CONNECTS, { claims: (_, grantType) => (grantType === "refresh_token" ? { aud: "account" } : {}) }],

  // The server is made to take the first two, as it must be for such a site to work at all.
  "no-aud": [CONNECTS, { claims: () => ({ aud: undefined }), forgives: ignoresClaim("aud") }],
  "no-exp": [CONNECTS, { claims: () => ({ exp: undefined }), forgives: ignoresClaim("exp") }],
  "long-lived": [CONNECTS, { lifetime: 365 * DAY }],
  "exp-in-milliseconds": [CONNECTS, { claims: ({ exp }) => ({ exp: exp * 1000 }) }],
  "wrong-aud": [BLOCKS, { claims: () => ({ aud: "account" }) }],
  "wrong-iss-claim": [BLOCKS, { claims: ({ iss }) => ({ iss: `${iss}v1` }) }],
  "clock-behind": [BLOCKS, { claims: ({ iat, exp }) => ({ iat: iat - DAY, exp: exp - DAY }) }],
  "clock-ahead": [BLOCKS, { claims: ({ iat, exp }) => ({ iat: iat + DAY, nbf: iat + DAY, exp: exp + DAY }) }],
};

const server = {
  "no-authorization": [CONNECTS, { guards: () => false }],
  "403-without-token": [BLOCKS, atServer(answer((request) => request.path === "/mcp" && !request.get("Authorization"), 403, { error: "Forbidden" }))],
  "no-challenge": [CONNECTS, atServer(noChallenge)],
  "bare-401": [BLOCKS, atServer(noChallenge, answer(PATHS.resourceMetadata, 404))],
  "basic-challenge": [CONNECTS, atServer(editChallenge(() => 'Basic realm="notes"'))],
  "challenge-without-url": [CONNECTS, atServer(editChallenge((challenge) => challenge.replace(/, resource_metadata=.*/, "")))],
  "challenge-with-wrong-url": [BLOCKS, atServer(editChallenge((challenge) => challenge.replace("/.well-known", "/api/.well-known")))],
  "challenge-with-unknown-scope": [BLOCKS, atServer(editChallenge((challenge) => challenge.replace("notes:read", "read:notes")))],

  "no-resource-metadata": [BLOCKS, atServer(answer(PATHS.resourceMetadata, 404))],
  "resource-metadata-guarded": [BLOCKS, atServer(answer(PATHS.resourceMetadata, 401, { error: "invalid_token" }))],
  "resource-metadata-as-html": [BLOCKS, atServer(answer(PATHS.resourceMetadata, 200, "<!doctype html><div id=app></div>"))],
  "no-authorization-servers": [BLOCKS, resourceMetadata({ authorization_servers: undefined })],
  "authorization-servers-as-text": [BLOCKS, atServer(editBody(PATHS.resourceMetadata, (body) => ({ ...body, authorization_servers: body.authorization_servers[0] })))],
  "resource-mismatch": [BLOCKS, atServer(editBody(PATHS.resourceMetadata, (body) => ({ ...body, resource: new URL("/api", body.resource) })))],
  "resource-unknown-to-lab": [BLOCKS, { issuer: "authlab", labKnowsResource: false }],

  "any-token": [CONNECTS, { forgives: always }],
  "decodes-only": [CONNECTS, { forgives: (_, token) => token.startsWith("eyJ") }],
  "signature-unchecked": [CONNECTS, { forgives: (error) => error.code === "ERR_JWS_SIGNATURE_VERIFICATION_FAILED" }],
  "alg-none-taken": [CONNECTS, { forgives: (_, token) => Buffer.from(token.split(".")[0], "base64url").includes('"none"') }],
  "bad-token-500": [CONNECTS, { refusal: (error) => error }],
  // Only an issuer that mints defective tokens, and other users', can show these.
  "unknown-key-taken": [CONNECTS, { issuer: "authlab", forgives: (error) => error.code === "ERR_JWKS_NO_MATCHING_KEY" }],
  "aud-unchecked": [CONNECTS, { issuer: "authlab", forgives: ignoresClaim("aud") }],
  "iss-unchecked": [CONNECTS, { issuer: "authlab", forgives: ignoresClaim("iss") }],
  "exp-unchecked": [CONNECTS, { issuer: "authlab", forgives: ignoresClaim("exp") }],
  "nbf-unchecked": [CONNECTS, { issuer: "authlab", forgives: ignoresClaim("nbf") }],
  "expired-403": [CONNECTS, { issuer: "authlab", refusal: ({ claim }) => (claim === "exp" ? new InsufficientScopeError("Expired") : new InvalidTokenError("Invalid token")) }],
  "session-unbound": [CONNECTS, { issuer: "authlab", bindsSessions: false }],
  "user-argument-on-page-2": [CONNECTS, { issuer: "authlab", trustsUserArgument: true, pageSize: 3 }],
  "tool-scope-unenforced": [CONNECTS, { issuer: "authlab", enforcesToolScopes: false }],
  "tool-scope-unknown": [CONNECTS, { ...issuerMetadata({ scopes_supported: ["notes:read"] }), ...resourceMetadata({ scopes_supported: ["notes:read"] }) }],

  "guards-initialize-only": [CONNECTS, { guards: (request) => !request.get("Mcp-Session-Id") }],
  "tool-calls-open": [CONNECTS, { guards: (request) => request.body?.method !== "tools/call" }],
  "get-open": [CONNECTS, { guards: (request) => request.method !== "GET" }],
  "delete-open": [CONNECTS, { guards: (request) => request.method !== "DELETE" }],
  "expects-another-aud": [BLOCKS, { expects: ({ origins }) => ({ audience: origins.server }) }],
  "expects-another-iss": [BLOCKS, { expects: ({ issuer }) => ({ issuer: `${issuer}v1` }) }],
  "good-token-400": [BLOCKS, { afterGuard: [answer(always, 400, { error: "Bad request" })] }],
  "good-token-404": [BLOCKS, { afterGuard: [answer(always, 404)] }],
  "good-token-500": [BLOCKS, { afterGuard: [answer(always, 500)] }],
  "initialized-400": [BLOCKS, { afterGuard: [answer((request) => request.body?.method === "notifications/initialized", 400, { error: "Unknown method" })] }],
  "good-token-gets-a-page": [BLOCKS, { afterGuard: [answer(always, 200, "<!doctype html><div id=app></div>")] }],

  "no-cors": [CONNECTS, { corsOmits: ["*"] }],
  "cors-hides-challenge": [CONNECTS, { corsOmits: ["WWW-Authenticate"] }],
  "cors-without-session-id": [CONNECTS, { corsOmits: ["Mcp-Session-Id"] }],
  "cors-without-mcp-method": [CONNECTS, { server: "go", version: "2026-07-28", sessions: false, corsOmits: ["Mcp-Method"] }],
  "cors-without-mcp-name": [CONNECTS, { server: "go", version: "2026-07-28", sessions: false, corsOmits: ["Mcp-Name"] }],
};

const gateway = {
  // As Amazon's API Gateway does.
  "gateway-renames-challenge": [CONNECTS, atServer(editChallenge((challenge, response) => void response.setHeader("x-amzn-Remapped-WWW-Authenticate", challenge)))],
  "gateway-strips-authorization": [BLOCKS, atServer(when(always, (request, _, next) => delete request.headers.authorization && next()))],
  "gateway-admits-browsers-only": [BLOCKS, atServer(answer((request) => !request.get("User-Agent")?.startsWith("Mozilla/"), 403, "<h1>Access denied</h1>"))],
  "gateway-blocks-libraries": [BLOCKS, atServer(blockLibraries)],
  "gateway-blocks-libraries-at-issuer": [BLOCKS, atIssuer(blockLibraries)],
  "gateway-redirects-to-sign-in": [BLOCKS, atServer(answer(/^\/login$/, 200, "<h1>Sign in</h1>"), editHeaders((response) => response.statusCode === 401 && response.status(302).set("Location", "/login")))],
};

/** @type {Record<string, {by: "issuer"|"server"|"gateway", connects: boolean, settings: object}>} */
export const DEFECTS = Object.fromEntries(
  Object.entries({ issuer, server, gateway }).flatMap(([by, rows]) => Object.entries(rows).map(([name, [connects, settings]]) => [name, { by, connects, settings }])),
);
