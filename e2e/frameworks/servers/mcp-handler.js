// mcp-handler, which only verifies tokens, with the routes that a Next.js application would have.
import { createMcpHandler, metadataCorsOptionsRequestHandler, protectedResourceHandler, withMcpAuth } from "mcp-handler";
import { addTools, listen, newVerifier, notFound, settings } from "./common.js";

const METADATA_PATH = "/.well-known/oauth-protected-resource/mcp";
const { url, issuer, guard, audience = url, scopeClaim = "scope", authServerUrls = [issuer], metadataRoute = METADATA_PATH } = settings;
const verify = newVerifier(audience);

async function verifyToken(_, token) {
  const claims = token && (await verify(token).catch(() => undefined));
  return claims ? { token, clientId: claims.client_id, scopes: claims[scopeClaim]?.split(" ") ?? [], expiresAt: claims.exp } : undefined;
}

const options = { required: true, requiredScopes: ["notes:read"], resourceMetadataPath: METADATA_PATH, ...guard };
const guarded = withMcpAuth(createMcpHandler(addTools, { telemetry: false }), verifyToken, options);
const [metadata, preflight] = [protectedResourceHandler({ authServerUrls }), metadataCorsOptionsRequestHandler()];

await listen((request) => {
  const { pathname } = new URL(request.url);
  if (pathname === metadataRoute) return request.method === "OPTIONS" ? preflight() : metadata(request);
  return pathname === "/mcp" ? guarded(request) : notFound();
});
