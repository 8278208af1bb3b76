// The peer for tool calls: the TypeScript SDK with jose, at its fastest. One session, JSON replies, gifts in memory.
import { randomUUID } from "node:crypto";
import { InvalidTokenError } from "@modelcontextprotocol/sdk/server/auth/errors.js";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { z } from "zod";

const [port, issuer] = process.argv.slice(2);
const resource = `http://localhost:${port}`;
const keys = createRemoteJWKSet(new URL(`${issuer}/jwks`));
const gifts = [
  { id: 1, title: "Pour-over coffee set", recipient: "Dad", notes: "Ceramic, not plastic" },
  { id: 2, title: "Star map print", recipient: "Maya", notes: "The sky on her birthday" },
  { id: 3, title: "Sourdough class", recipient: "Sam", notes: "A Saturday morning one" },
];

/** @param {string} token */
async function verifyAccessToken(token) {
  const { payload } = await jwtVerify(token, keys, { issuer, audience: resource, typ: "at+jwt", algorithms: ["RS256"] }).catch(() => {
    throw new InvalidTokenError("invalid token");
  });
  return { token, clientId: String(payload.client_id), scopes: String(payload.scope).split(" "), expiresAt: payload.exp };
}

const server = new McpServer({ name: "peer", version: "1.0.0" });
const outputSchema = { gifts: z.array(z.object({ id: z.number(), title: z.string(), recipient: z.string(), notes: z.string() })) };
server.registerTool("list_my_gifts", { outputSchema }, () => ({
  content: [{ type: "text", text: `Found ${gifts.length} gifts` }],
  structuredContent: { gifts },
}));
const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, enableJsonResponse: true });
await server.connect(transport);

express()
  .get("/.well-known/oauth-protected-resource", (_, response) => response.json({ resource, authorization_servers: [issuer] }))
  .post("/api/mcp", requireBearerAuth({ verifier: { verifyAccessToken }, requiredScopes: ["gifts:read"] }), express.json(), (request, response) =>
    transport.handleRequest(request, response, request.body),
  )
  .listen(Number(port), "127.0.0.1");
