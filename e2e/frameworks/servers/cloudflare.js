// Cloudflare's provider in miniflare. The MCP handler stays in Node, behind a binding, so that nothing needs bundling.
import { fileURLToPath } from "node:url";
import { getRequestListener } from "@hono/node-server";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { addTools, ready, settings } from "./common.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const modules = ["cloudflare-worker.js", "page.js", "../node_modules/@cloudflare/workers-oauth-provider/dist/oauth-provider.js"];
const handler = createMcpHandler(() => addTools(new McpServer({ name: "notes", version: "1" })));

const miniflare = new Miniflare(
  convertV4MiniflareOptions({
    host: "127.0.0.1",
    port: 0,
    cf: false,
    telemetry: { enabled: false },
    modulesRoot: here(".."),
    modules: modules.map((path) => ({ type: "ESModule", path: here(path) })),
    compatibilityDate: "2026-01-01",
    compatibilityFlags: ["global_fetch_strictly_public"],
    kvNamespaces: ["OAUTH_KV"],
    bindings: { SETTINGS: settings },
    serviceBindings: { MCP: { node: getRequestListener((request) => handler.fetch(request), { overrideGlobalObjects: false }) } },
    outboundService: { node: (_, response) => response.writeHead(502).end("The worker has no network") },
  }),
);
console.log(JSON.stringify({ url: (await miniflare.ready).origin }));
ready();
