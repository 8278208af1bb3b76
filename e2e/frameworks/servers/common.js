// Each program in this folder gets its settings as JSON, listens, and then prints "ready".
import { once } from "node:events";
import { serve } from "@hono/node-server";
import { createRemoteJWKSet, jwtVerify } from "jose";

export const settings = JSON.parse(process.argv[2]);

export const ready = () => console.log("ready");

/** Serves a function from a Request to a Response. */
export async function listen(fetch) {
  await once(serve({ fetch, overrideGlobalObjects: false }), "listening");
  ready();
}

export const notFound = () => new Response("Not Found", { status: 404 });

/** Adds list_notes to a server of the TypeScript SDK 2. */
export function addTools(server) {
  const text = "The notes of alice";
  server.registerTool("list_notes", { annotations: { readOnlyHint: true } }, () => ({ content: [{ type: "text", text }] }));
  return server;
}

/** Returns a function that gives the claims of a token from the separate issuer, or throws. */
export function newVerifier(audience) {
  const keys = createRemoteJWKSet(new URL(settings.keysUrl));
  return async (token) => (await jwtVerify(token, keys, { issuer: settings.issuer, audience })).payload;
}
