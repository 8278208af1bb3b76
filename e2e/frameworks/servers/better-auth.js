// better-auth as issuer and guard, after the README of @better-auth/mcp.
import { randomUUID } from "node:crypto";
import { cimd } from "@better-auth/cimd";
import { fetchClientMetadataResource } from "@better-auth/cimd/node";
import { mcp, requireMcpAuth } from "@better-auth/mcp";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { betterAuth } from "better-auth";
import { memoryAdapter } from "better-auth/adapters/memory";
import { getAuthTables } from "better-auth/db";
import { jwt } from "better-auth/plugins";
import { addTools, listen, notFound, settings } from "./common.js";
import { page } from "./page.js";

const { origin, url: resource, plugin, documents, legacy, guard = { resource }, routes = ["/api/auth/", "/.well-known/"] } = settings;

const options = {
  baseURL: origin,
  secret: randomUUID(),
  telemetry: { enabled: false },
  logger: { disabled: true },
  // Hashing a password would take most of a test's time.
  emailAndPassword: { enabled: true, password: { hash: async (text) => text, verify: async ({ hash, password }) => hash === password } },
  plugins: [
    jwt(),
    mcp({ loginPage: "/login", consentPage: "/consent", resource, ...plugin }),
    ...(documents ? [cimd({ fetchClientMetadataResource, metadataProfile: "mcp-2026-07-28" })] : []),
  ],
};
const tables = Object.values(getAuthTables(options)).map(({ modelName }) => [modelName, []]);
const auth = betterAuth({ ...options, database: memoryAdapter(Object.fromEntries(tables)) });
await auth.api.signUpEmail({ body: { name: "alice", email: "alice@example.com", password: "password-of-alice" } });

/** What each page's script would send to better-auth. */
const PAGES = {
  login: (form) => ["sign-in/email", { email: `${form.get("login")}@example.com`, password: form.get("password") }],
  consent: () => ["oauth2/consent", { accept: true }],
};

async function submit(request, url, prompt) {
  const [path, fields] = PAGES[prompt](await request.formData());
  const headers = { "Content-Type": "application/json", Origin: origin, Cookie: request.headers.get("Cookie") ?? "" };
  const body = JSON.stringify({ ...fields, oauth_query: url.search.slice(1) });
  const reply = await auth.handler(new Request(`${origin}/api/auth/${path}`, { method: "POST", headers, body }));
  if (!reply.ok) return reply;
  const cookies = reply.headers.getSetCookie().map((cookie) => ["Set-Cookie", cookie]);
  return new Response(null, { status: 303, headers: [["Location", (await reply.json()).url], ...cookies] });
}

const handler = createMcpHandler(() => addTools(new McpServer({ name: "notes", version: "1" })), { legacy });
const guarded = requireMcpAuth(auth, (request) => handler.fetch(request), guard);

await listen((request) => {
  const url = new URL(request.url);
  const name = url.pathname.slice(1);
  if (name === "mcp") return request.method === "POST" ? guarded(request) : new Response(null, { status: 405 });
  if (Object.hasOwn(PAGES, name)) return request.method === "POST" ? submit(request, url, name) : page(url, name);
  return routes.some((route) => url.pathname.startsWith(route)) ? auth.handler(request) : notFound();
});
