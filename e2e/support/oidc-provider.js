import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";

/**
 * npm's oidc-provider, set up to give one client access tokens for any resource.
 * @param {{issuer: string, clientId: string, alg?: string, format?: string}} options
 */
export async function newProvider({ issuer, clientId, alg = "RS256", format = "jwt" }) {
  const { privateKey } = await generateKeyPair(alg, { extractable: true });
  return new Provider(issuer, {
    jwks: { keys: [await exportJWK(privateKey)] },
    clients: [{ client_id: clientId, client_secret: "demo-secret", grant_types: ["client_credentials"], response_types: [], id_token_signed_response_alg: alg }],
    ttl: { ClientCredentials: 900 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_, audience) => ({ audience, scope: "gifts:read gifts:write", accessTokenFormat: format, jwt: { sign: { alg } } }),
      },
    },
  });
}
