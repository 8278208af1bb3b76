// fastmcp, after its README: a proxy issuer in front of oauth2-mock-server, or a verifier of a separate issuer's tokens.
import { FastMCP, OAuthProvider, requireAuth, requireScopes } from "fastmcp";
import { OAuth2Server } from "oauth2-mock-server";
import { newVerifier, ready, settings } from "./common.js";

async function asProxy({ origin, provider, upstreamTokenPath = "/token" }) {
  const upstream = new OAuth2Server();
  await upstream.issuer.keys.generate("ES256");
  await upstream.start(0, "127.0.0.1");
  const base = `http://127.0.0.1:${upstream.address().port}`;
  const endpoints = { authorizationEndpoint: `${base}/authorize`, tokenEndpoint: base + upstreamTokenPath };
  const client = { clientId: "notes", clientSecret: "secret-of-notes", scopes: ["openid", "profile"] };
  return { auth: new OAuthProvider({ baseUrl: origin, ...endpoints, ...client, ...provider }) };
}

function asVerifier({ url, issuer, resource = url, throwsResponse }) {
  const verify = newVerifier(url);
  return {
    oauth: { enabled: true, protectedResource: { resource, authorizationServers: [issuer] } },
    async authenticate({ headers: { authorization } }) {
      const claims = authorization?.startsWith("Bearer ") && (await verify(authorization.slice(7)).catch(() => undefined));
      if (claims) return { userId: claims.sub, scopes: claims.scope.split(" ") };
      // fastmcp sends a thrown Response as it is, and adds its challenge only when nothing is returned.
      if (throwsResponse) throw new Response(null, { status: 401, statusText: "Invalid OAuth token" });
    },
  };
}

const logger = Object.fromEntries(["debug", "error", "info", "log", "warn"].map((level) => [level, () => {}]));
const server = new FastMCP({ name: "notes", version: "1.0.0", logger, ...(settings.issuer ? asVerifier(settings) : await asProxy(settings)) });
server.addTool({ name: "list_notes", annotations: { readOnlyHint: true }, canAccess: requireAuth, execute: async () => "The notes of alice" });
server.addTool({ name: "add_note", canAccess: requireScopes("notes:write"), execute: async () => "Added a note" });
await server.start({ transportType: "httpStream", httpStream: { host: "127.0.0.1", port: 0 } });
ready();
