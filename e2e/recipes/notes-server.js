// An MCP server on the TypeScript SDK that verifies authlab's tokens with jose.
//
//   authlab --resource http://localhost:8080/mcp=notes:read
//   RESOURCE=http://localhost:8080/mcp ISSUER=http://localhost:4000 node notes-server.js
import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { createRemoteJWKSet, jwtVerify } from "jose";

/**
 * @param {string} resource this server's one identifier
 * @param {string} issuer
 */
export function notesServer(resource, issuer) {
  const scopes = ["notes:read"];
  const { origin, pathname } = new URL(resource);
  const metadataPath = `/.well-known/oauth-protected-resource${pathname}`;
  const keys = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`));
  const checks = { issuer, audience: resource, typ: "at+jwt", algorithms: ["RS256", "ES256", "EdDSA"], requiredClaims: ["exp", "sub"] };

  /** @param {string} token */
  async function verifyAccessToken(token) {
    const { payload } = await jwtVerify(token, keys, checks).catch((error) => {
      throw new InvalidTokenError(error.message.replaceAll('"', "'"));
    });
    return { token, clientId: String(payload.client_id), scopes: String(payload.scope).split(" "), expiresAt: payload.exp, extra: { user: payload.sub } };
  }

  const app = express();
  app.get(metadataPath, (_, response) => response.json({ resource, authorization_servers: [issuer], scopes_supported: scopes }));
  app.use(pathname, requireBearerAuth({ verifier: { verifyAccessToken }, requiredScopes: scopes, resourceMetadataUrl: origin + metadataPath }));
  app.get(pathname, (_, response) => response.sendStatus(405));
  app.post(pathname, express.json(), async (request, response) => {
    const server = new McpServer({ name: "notes", version: "1.0.0" });
    server.registerTool("list_notes", {}, ({ authInfo }) => ({ content: [{ type: "text", text: `The notes of ${authInfo?.extra?.user}` }] }));
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    response.on("close", () => server.close());
    await server.connect(transport);
    await transport.handleRequest(request, response, request.body);
  });
  return app;
}

if (import.meta.main) {
  const { RESOURCE = "http://localhost:8080/mcp", ISSUER = "http://localhost:4000" } = process.env;
  notesServer(RESOURCE, ISSUER).listen(Number(new URL(RESOURCE).port), "localhost");
}
