// npm's oidc-provider, with its own sign-in and consent pages. Any name and password sign in.
import { randomUUID } from "node:crypto";
import { exportJWK, generateKeyPair } from "jose";
import Provider, { errors } from "oidc-provider";
import { CALLBACKS, CONFIDENTIAL_CLIENT, PUBLIC_CLIENT } from "./accounts.js";

const defaults = {
  beforeIssuer: [],
  registration: true,
  lifetime: 900,
  issuerPath: "",
  /** oidc-provider's own default: a refresh token takes offline_access and prompt=consent. */
  needsOfflineAccess: false,
  /** "optional" or "required" at the MCP server. */
  dpop: undefined,
};

function clients() {
  const common = { application_type: "native", redirect_uris: CALLBACKS, grant_types: ["authorization_code", "refresh_token"] };
  return [
    { ...common, client_id: PUBLIC_CLIENT.id, token_endpoint_auth_method: "none" },
    { ...common, client_id: CONFIDENTIAL_CLIENT.id, client_secret: CONFIDENTIAL_CLIENT.secret, grant_types: [...common.grant_types, "client_credentials"] },
  ];
}

async function start(_, { app }, { url, settings, origins, direct }) {
  const { issuerPath, lifetime, scopes } = settings;
  const { privateKey } = await generateKeyPair("ES256", { extractable: true });
  const provider = new Provider(origins.issuer + issuerPath, {
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: [randomUUID()] },
    clients: clients(),
    clientDefaults: { id_token_signed_response_alg: "ES256" },
    scopes: ["openid", "offline_access", ...scopes],
    ttl: { AccessToken: lifetime, ClientCredentials: lifetime, IdToken: lifetime, RefreshToken: 3600, Grant: 3600, Interaction: 3600, Session: 3600 },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    clientBasedCORS: () => true,
    ...(!settings.needsOfflineAccess && { issueRefreshToken: (_, client) => client.grantTypeAllowed("refresh_token") }),
    features: {
      registration: { enabled: settings.registration },
      clientCredentials: { enabled: true },
      dPoP: { enabled: Boolean(settings.dpop) },
      introspection: { enabled: true, allowedPolicy: () => true },
      resourceIndicators: {
        enabled: true,
        useGrantedResource: () => true,
        getResourceServerInfo(_, resource) {
          if (new URL(resource).href !== new URL(url).href) throw new errors.InvalidTarget();
          return { audience: url, scope: scopes.join(" "), accessTokenFormat: settings.tokens, jwt: { sign: { alg: "ES256" } } };
        },
      },
    },
  });
  app.use(issuerPath || "/", [...settings.beforeIssuer, provider.callback()]);
  return { issuer: provider.issuer, keysUrl: `${direct.issuer}${issuerPath}/jwks`, introspectionUrl: `${direct.issuer}${issuerPath}/token/introspection` };
}

export const oidcIssuer = { defaults, start };
