// The TypeScript SDK's auth router, over a provider that approves by redirects alone.
import { randomUUID } from "node:crypto";
import { InvalidGrantError, InvalidScopeError, InvalidTargetError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { mcpAuthRouter } from "@modelcontextprotocol/sdk/server/auth/router.js";
import express from "express";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { CALLBACKS, CONFIDENTIAL_CLIENT, PUBLIC_CLIENT } from "./accounts.js";
import { editCallback, PATHS, setFields } from "./tamper.js";

const defaults = {
  /** Middleware that runs before the issuer. */
  beforeIssuer: [],
  registration: true,
  /** RFC 9207, which the SDK's router leaves to its user. */
  sendsIss: true,
  checksVerifier: true,
  checksRedirect: true,
  /** When a code stops working: once "redeemed", once "tried" with any verifier, or "never". */
  codeSpent: "redeemed",
  /** "rotating", "fixed", "none", or "refused" for tokens that are handed out and never taken. */
  refresh: "rotating",
  lifetime: 900,
  /** Returns the scopes to grant for an authorization request, or throws an OAuth error. */
  grant: (scopes) => scopes,
  /** Returns the claims to change in an access token. */
  claims: () => ({}),
};

class Provider {
  codes = new Map();
  refreshTokens = new Map();
  accessTokens = new Map();

  constructor(issuer, privateKey, { url, settings }) {
    Object.assign(this, { issuer, privateKey, resource: new URL(url).href, settings, skipLocalPkceValidation: !settings.checksVerifier });
    const known = [PUBLIC_CLIENT, CONFIDENTIAL_CLIENT].map(({ id, secret }) => [id, { client_id: id, client_secret: secret, redirect_uris: CALLBACKS }]);
    this.clients = new Map(known);
    this.clientsStore = { getClient: (id) => this.clients.get(id) };
    if (settings.registration) this.clientsStore.registerClient = (client) => this.clients.set(client.client_id, client) && client;
  }

  authorize(client, { state, scopes, redirectUri, codeChallenge, resource }, response) {
    if (resource && resource.href !== this.resource) throw new InvalidTargetError("Unknown resource");
    if (scopes.some((scope) => !this.settings.scopes.includes(scope))) throw new InvalidScopeError("Unknown scope");
    const granted = this.settings.grant(scopes.length > 0 ? scopes : this.settings.scopes.slice(0, 1), resource);
    const [code, callback] = [randomUUID(), new URL(redirectUri)];
    this.codes.set(code, { clientId: client.client_id, scope: granted.join(" "), redirectUri, codeChallenge });
    callback.searchParams.set("code", code);
    if (state) callback.searchParams.set("state", state);
    response.redirect(callback.href);
  }

  find(grants, client, secret) {
    const grant = grants.get(secret);
    if (grant?.clientId !== client.client_id || grant.spent) throw new InvalidGrantError("Invalid grant");
    return grant;
  }

  challengeForAuthorizationCode(client, code) {
    const grant = this.find(this.codes, client, code);
    if (grant.tried && this.settings.codeSpent === "tried") throw new InvalidGrantError("Invalid grant");
    grant.tried = true;
    return grant.codeChallenge;
  }

  exchangeAuthorizationCode(client, code, _, redirectUri, resource) {
    const grant = this.find(this.codes, client, code);
    if (redirectUri && redirectUri !== grant.redirectUri) throw new InvalidGrantError("Invalid grant");
    if (resource && resource.href !== this.resource) throw new InvalidTargetError("Unknown resource");
    grant.spent = this.settings.codeSpent !== "never";
    return this.issue(grant, "authorization_code");
  }

  exchangeRefreshToken(client, token) {
    const grant = this.find(this.refreshTokens, client, token);
    grant.spent = this.settings.refresh === "rotating";
    return this.issue(grant, "refresh_token");
  }

  async issue({ clientId, scope }, grantType) {
    const { lifetime, tokens, refresh } = this.settings;
    const iat = Math.floor(Date.now() / 1000);
    const claims = { iss: this.issuer, aud: this.resource, sub: "alice", client_id: clientId, scope, iat, exp: iat + lifetime, jti: randomUUID() };
    Object.assign(claims, this.settings.claims(claims, grantType));
    const token = tokens === "opaque" ? randomUUID() : await new SignJWT(claims).setProtectedHeader({ alg: "ES256", typ: "at+jwt", kid: "1" }).sign(this.privateKey);
    this.accessTokens.set(token, claims);

    const reply = { access_token: token, token_type: "bearer", expires_in: claims.exp && lifetime, scope };
    if (refresh === "none" || (refresh === "fixed" && grantType === "refresh_token")) return reply;
    reply.refresh_token = randomUUID();
    if (refresh !== "refused") this.refreshTokens.set(reply.refresh_token, { clientId, scope });
    return reply;
  }
}

async function start(_, { app }, site) {
  const { settings, origins, direct } = site;
  const issuerUrl = new URL(origins.issuer);
  const { privateKey, publicKey } = await generateKeyPair("ES256");
  const keys = [{ ...(await exportJWK(publicKey)), kid: "1", alg: "ES256", use: "sig" }];
  const provider = new Provider(issuerUrl.href, privateKey, site);

  app.use([...settings.beforeIssuer, setFields(PATHS.issuerMetadata, { jwks_uri: `${origins.issuer}/jwks` })]);
  if (settings.sendsIss) {
    app.use(setFields(PATHS.issuerMetadata, { authorization_response_iss_parameter_supported: true }));
    app.use(editCallback((query) => query.set("iss", issuerUrl.href)));
  }
  if (!settings.checksRedirect) {
    app.get("/authorize", ({ query }, _, next) => {
      const client = provider.clients.get(query.client_id);
      if (client) client.redirect_uris = [...client.redirect_uris, query.redirect_uri];
      next();
    });
  }
  app.get("/jwks", (_, response) => response.json({ keys }));
  app.post("/introspect", express.urlencoded(), ({ body }, response) => response.json({ active: provider.accessTokens.has(body.token), ...provider.accessTokens.get(body.token) }));
  app.use(mcpAuthRouter({ provider, issuerUrl, scopesSupported: settings.scopes, resourceServerUrl: new URL(site.url) }));
  return { issuer: issuerUrl.href, keysUrl: `${direct.issuer}/jwks`, introspectionUrl: `${direct.issuer}/introspect` };
}

export const sdkIssuer = { defaults, start };
