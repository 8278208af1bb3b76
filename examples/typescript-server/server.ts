// An MCP server that keeps notes for each user.
import { serve } from "@hono/node-server";
import { type AuthInfo, createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { createRemoteJWKSet, errors, jwtVerify } from "jose";
import { z } from "zod";

// The URL that clients call, the metadata's resource, and the audience that each token must have.
const RESOURCE_ID = "http://localhost:8080/mcp";
const resource = new URL(RESOURCE_ID);

const notes = new Map<string, string[]>();
const reply = (text: string) => ({ content: [{ type: "text" as const, text }] });

/** Makes the tools for one request. They are given a user, and never see a token. */
function notesServer(user: string) {
  const server = new McpServer({ name: "notes", version: "1.0.0" });
  server.registerTool(
    "list_notes",
    {
      description: "Lists your notes.",
      ...needs("notes:read"),
    },
    () => reply(JSON.stringify(notes.get(user) ?? [])),
  );
  server.registerTool(
    "add_note",
    {
      description: "Adds a note.",
      inputSchema: z.object({ text: z.string() }),
      ...needs("notes:write"),
    },
    ({ text }) => {
      notes.set(user, [...(notes.get(user) ?? []), text]);
      return reply(`Added a note for ${user}.`);
    },
  );
  return server;
}

const mcp = createMcpHandler(({ authInfo }) => notesServer(z.string().parse(authInfo?.extra?.user)));

const ISSUER = "http://localhost:4000";
const SCOPES = ["notes:read", "notes:write"];
const metadataUrl = new URL(`/.well-known/oauth-protected-resource${resource.pathname}`, resource);

/** Tells a client where to get a token (RFC 9728). Reading it needs no token. */
function metadata() {
  return Response.json({ resource: RESOURCE_ID, authorization_servers: [ISSUER], scopes_supported: SCOPES });
}

/** Tells a client where the metadata is and which scope to start with (RFC 6750 §3). */
function unauthorized(message: string, error?: string) {
  const challenge = `Bearer resource_metadata="${metadataUrl}", scope="${SCOPES[0]}"`;
  const headers = { "WWW-Authenticate": error ? `${challenge}, error="${error}"` : challenge };
  return Response.json({ error: error ?? "unauthorized", error_description: message }, { status: 401, headers });
}

// The URL is jwks_uri in the issuer's metadata. An unknown key ID fetches the keys again, at most once a second.
const keys = createRemoteJWKSet(new URL(`${ISSUER}/.well-known/jwks.json`), { cooldownDuration: 1000 });

// These errors mean that the token is bad. Any other means that it could not be checked.
const BAD_TOKEN = [
  errors.JWSInvalid, errors.JWTInvalid, errors.JOSEAlgNotAllowed, errors.JOSENotSupported,
  errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JWSSignatureVerificationFailed,
  errors.JWTClaimValidationFailed,
  errors.JWTExpired,
];

/** Is the only place that checks a token (RFC 9068 §4). It returns the caller, or the refusal. */
async function verify(token: string): Promise<AuthInfo | Response> {
  try {
    const { payload } = await jwtVerify(token, keys, {
      algorithms: ["RS256", "ES256", "EdDSA"], // if the token could choose, it would choose "none"
      typ: "at+jwt", // the same key signs ID tokens
      issuer: ISSUER,
      audience: RESOURCE_ID,
      requiredClaims: ["exp", "sub"],
    });
    return {
      token,
      clientId: String(payload.client_id),
      scopes: typeof payload.scope === "string" ? payload.scope.split(" ") : [],
      resourceMetadataUrl: metadataUrl.href,
      extra: { user: payload.sub },
    };
  } catch (error) {
    if (BAD_TOKEN.some((kind) => error instanceof kind)) return unauthorized(String(error), "invalid_token");
    // A 401 would make the client discard a token that may be good.
    console.error(String(error));
    return new Response("The token cannot be checked now.", { status: 503 });
  }
}

/** Declares a tool's scope to clients and enforces it, from the same value. */
function needs(scope: string) {
  return {
    _meta: { securitySchemes: [{ type: "oauth2", scopes: [scope] }] },
    // The SDK answers 403. Some clients then ask for exactly these scopes, so those already held are named too.
    scopeChallenge({ authInfo }: { authInfo?: AuthInfo }) {
      const held = SCOPES.filter((one) => authInfo?.scopes.includes(one));
      return held.includes(scope) ? undefined : { scopes: [scope, ...held] as const };
    },
  };
}

/** Lets web pages on this machine call the server (CORS), and refuses all other pages. */
async function allowLocalPages(request: Request, next: (request: Request) => Promise<Response>) {
  const origin = request.headers.get("Origin");
  if (origin === null) return next(request);
  if (!["localhost", "127.0.0.1", "[::1]"].includes(URL.parse(origin)?.hostname ?? "")) {
    return new Response("This Origin is not allowed.", { status: 403 });
  }
  // A preflight has no token.
  const response = request.method === "OPTIONS" ? new Response(null, { status: 204 }) : await next(request);
  response.headers.set("Access-Control-Allow-Origin", origin);
  response.headers.set("Access-Control-Allow-Headers", request.headers.get("Access-Control-Request-Headers") ?? "");
  response.headers.set("Access-Control-Expose-Headers", "WWW-Authenticate");
  response.headers.append("Vary", "Origin");
  return response;
}

async function route(request: Request): Promise<Response> {
  const { pathname } = new URL(request.url);
  if (pathname === metadataUrl.pathname) return metadata();
  if (pathname !== resource.pathname) return new Response("Not found.", { status: 404 });
  const token = request.headers.get("Authorization")?.match(/^Bearer +(.+)$/i)?.[1];
  if (!token) return unauthorized("Send an access token.");
  const caller = await verify(token);
  if (caller instanceof Response) return caller;
  return mcp.fetch(request, { authInfo: caller });
}

/** Takes a web-standard Request and returns a Response, as a Next.js route handler does. */
export function handle(request: Request): Promise<Response> {
  return allowLocalPages(request, route);
}

if (import.meta.main) {
  serve({ fetch: handle, hostname: resource.hostname, port: Number(resource.port) }, () => {
    console.log(`Listening at ${RESOURCE_ID}`);
  });
}
