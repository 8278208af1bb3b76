// The TypeScript SDK's bearer guard, with jose or introspection behind it.
import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { createRemoteJWKSet, decodeJwt, jwtVerify } from "jose";
import { CONFIDENTIAL_CLIENT } from "./accounts.js";

export const defaults = {
  /** Says whether a request needs a token. */
  guards: () => true,
  /** Returns what to change in jose's options. */
  expects: () => ({}),
  /** Says whether to let in a token that failed verification with this error. */
  forgives: () => false,
  /** Returns the error to refuse with. Most servers do not say why. */
  refusal: () => new InvalidTokenError("Invalid token"),
  enforcesToolScopes: true,
};

async function introspect({ introspectionUrl, url }, token) {
  const authorization = `Basic ${btoa(`${CONFIDENTIAL_CLIENT.id}:${CONFIDENTIAL_CLIENT.secret}`)}`;
  const claims = await (await fetch(introspectionUrl, { method: "POST", headers: { authorization }, body: new URLSearchParams({ token }) })).json();
  if (!claims.active || claims.aud !== url) throw new Error("The token is not active for this resource");
  return claims;
}

function newVerifier(site) {
  const { settings } = site;
  const keys = createRemoteJWKSet(new URL(site.keysUrl));
  const checks = { issuer: site.issuer, audience: [site.url, new URL(site.url).href], algorithms: ["ES256", "RS256"], requiredClaims: ["exp"], ...settings.expects(site) };
  const verify = async (token) => (settings.tokens === "opaque" ? introspect(site, token) : (await jwtVerify(token, keys, checks)).payload);
  const read = (token) => (token.startsWith("eyJ") ? decodeJwt(token) : { sub: "anyone", scope: settings.scopes.join(" ") });
  return {
    async verifyAccessToken(token) {
      const claims = await verify(token).catch((error) => {
        if (!settings.forgives(error, token)) throw settings.refusal(error);
        return { ...read(token), exp: Infinity };
      });
      return { token, clientId: claims.client_id, scopes: claims.scope?.split(" ") ?? [], expiresAt: claims.exp, extra: { user: claims.sub } };
    },
  };
}

/** Returns middleware for requests whose JSON body has been parsed. */
export function newGuard(site, resourceMetadataUrl) {
  const { guards, scopes, enforcesToolScopes } = site.settings;
  const options = { verifier: newVerifier(site), resourceMetadataUrl };
  return (request, response, next) => {
    if (!guards(request)) return next();
    const writes = enforcesToolScopes && request.body?.params?.name === "add_note";
    return requireBearerAuth({ ...options, requiredScopes: writes ? scopes : scopes.slice(0, 1) })(request, response, next);
  };
}
