// An MCP server on the TypeScript SDK.
import { randomUUID } from "node:crypto";
import { metadataHandler } from "@modelcontextprotocol/sdk/server/auth/handlers/metadata.js";
import { getOAuthProtectedResourceMetadataUrl } from "@modelcontextprotocol/sdk/server/auth/router.js";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { checkProofs } from "./dpop.js";
import { defaults as guardDefaults, newGuard } from "./sdk-guard.js";
import { newNotesServer, defaults as toolDefaults } from "./sdk-tools.js";

const defaults = {
  ...guardDefaults,
  ...toolDefaults,
  /** Middleware that runs before everything, as a gateway does, and between the guard and the transport. */
  beforeServer: [],
  afterGuard: [],
  version: "2025-11-25",
  sessions: true,
  bindsSessions: true,
  replies: "sse",
  oldTransport: false,
  /** Header names that CORS leaves out; "*" turns CORS off. */
  corsOmits: [],
};

const ALLOWED = ["Authorization", "Content-Type", "DPoP", "Last-Event-ID", "Mcp-Protocol-Version", "Mcp-Session-Id", "Mcp-Method", "Mcp-Name"];
const EXPOSED = ["WWW-Authenticate", "Mcp-Session-Id"];

function cors({ corsOmits }) {
  const list = (names) => names.filter((name) => !corsOmits.includes(name)).join(", ");
  return (request, response, next) => {
    if (corsOmits.includes("*")) return next();
    response.set({ "Access-Control-Allow-Origin": "*", "Access-Control-Expose-Headers": list(EXPOSED) });
    if (request.method !== "OPTIONS") return next();
    response.set({ "Access-Control-Allow-Methods": "GET, POST, DELETE", "Access-Control-Allow-Headers": list(ALLOWED) }).sendStatus(204);
  };
}

function refuse(response, status, message) {
  response.status(status).json({ jsonrpc: "2.0", id: null, error: { code: -32000, message } });
}

function streamable(site) {
  const { settings } = site;
  const sessions = new Map();

  async function open(user) {
    const transport = new StreamableHTTPServerTransport({
      enableJsonResponse: settings.replies === "json",
      sessionIdGenerator: settings.sessions ? randomUUID : undefined,
      onsessioninitialized: (id) => sessions.set(id, session),
      onsessionclosed: (id) => sessions.delete(id),
    });
    const session = { transport, user, usedIds: new Set() };
    await newNotesServer(site, user).connect(transport);
    return session;
  }

  return async (request, response) => {
    const { body } = request;
    const [id, user] = [request.get("Mcp-Session-Id"), request.auth?.extra.user];
    if (!settings.sessions && request.method !== "POST") return refuse(response.set("Allow", "POST"), 405, "Method not allowed");
    const session = id && settings.sessions ? sessions.get(id) : await open(user);
    const stolen = user && session?.user && user !== session.user;
    if (!session || (stolen && settings.bindsSessions)) return refuse(response, 404, "Session not found");
    if (session.usedIds.has(body?.id)) return refuse(response, 400, "This session has used that request ID");
    if (body?.id !== undefined) session.usedIds.add(body.id);
    // The SDK cannot be told its newest revision, but agrees to the one that it is asked for.
    if (body?.method === "initialize" && body.params?.protocolVersion > settings.version) body.params.protocolVersion = settings.version;
    await session.transport.handleRequest(request, response, body);
  };
}

/** The transport of 2024-11-05: a GET opens a stream, whose first event names the URL to post to. */
function serveOldTransport(app, site, guarded) {
  const transports = new Map();
  app.get(site.settings.path, guarded, async (request, response) => {
    const transport = new SSEServerTransport("/messages", response);
    transports.set(transport.sessionId, transport);
    await newNotesServer(site, request.auth?.extra.user).connect(transport);
  });
  app.post("/messages", guarded, async (request, response) => {
    const transport = transports.get(request.query.sessionId);
    if (!transport) return refuse(response, 404, "Session not found");
    await transport.handlePostMessage(request, response, request.body);
  });
}

function start({ app }, site) {
  const { settings } = site;
  const metadata = { resource: site.url, authorization_servers: [site.issuer], scopes_supported: settings.scopes };
  const metadataUrl = getOAuthProtectedResourceMetadataUrl(new URL(site.url));
  const guarded = [express.json(), newGuard(site, metadataUrl), ...settings.afterGuard];
  if (settings.dpop) {
    Object.assign(metadata, { dpop_signing_alg_values_supported: ["ES256"], dpop_bound_access_tokens_required: settings.dpop === "required" });
    guarded.unshift(checkProofs(site, metadataUrl));
  }
  app.use([...settings.beforeServer, cors(settings)]);
  app.use(new URL(metadataUrl).pathname, metadataHandler(metadata));
  if (settings.oldTransport) serveOldTransport(app, site, guarded);
  else app.all(settings.path || "/", guarded, streamable(site));
}

export const sdkServer = { defaults, start };
