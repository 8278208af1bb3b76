// Real clients that sign in to a site and call list_notes. Each returns the tool's text, or throws.
import { randomUUID } from "node:crypto";
import { Client, DpopSession, SSEClientTransport, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { MemoryProvider } from "../provider.js";
import { serve } from "../serve.js";
import { PUBLIC_CLIENT } from "./accounts.js";
import { approve, approveInBrowser } from "./approve.js";
import { startGo } from "./go-sdk.js";

const MAX_SIGN_INS = 2;

const editForm = (edit) => (_, { body }) => body instanceof URLSearchParams && edit(body);
const editAuthorization = (edit) => (url) => url.searchParams.has("code_challenge") && edit(url.searchParams);
const editBearer = (edit) => (_, { headers }) => headers?.has("Authorization") && edit(headers, headers.get("Authorization"));
const elsewhere = (parameters) => parameters.set("resource", new URL("/other", parameters.get("resource")));

/** Mistakes for the TypeScript client to make. Each edits (url, init) of its requests, and of the page that it opens. */
export const CLIENT_DEFECTS = {
  "no-resource": (url, { body }) => [url.searchParams, body].forEach((parameters) => parameters?.delete?.("resource")),
  "wrong-resource": editAuthorization(elsewhere),
  "resource-changes": editForm(elsewhere),
  "no-pkce": editAuthorization((query) => ["code_challenge", "code_challenge_method"].forEach((name) => query.delete(name))),
  "wrong-verifier": editForm((form) => form.set("code_verifier", "v".repeat(43))),
  "unregistered-redirect": editAuthorization((query) => query.set("redirect_uri", `${query.get("redirect_uri")}/other`)),
  "redirect-changes": editForm((form) => form.set("redirect_uri", `${form.get("redirect_uri")}/other`)),
  "client-changes": editForm((form) => form.set("client_id", PUBLIC_CLIENT.id)),
  "too-little-scope": editAuthorization((query) => query.set("scope", "notes:write")),
  "token-not-sent": editBearer((headers) => headers.delete("Authorization")),
  "bearer-twice": editBearer((headers, value) => headers.set("Authorization", `Bearer ${value}`)),
  "stops-before-token": editForm(() => {
    throw new Error("The client stopped");
  }),
};

export async function newBrowser(t, page, host = "127.0.0.1") {
  const { url } = await serve(t, (_, response) => response.end("You can close this page."));
  return { callback: `${url.replace("127.0.0.1", host)}/callback`, visit: (address) => (page ? approveInBrowser(page, String(address)) : approve(address)) };
}

/**
 * The TypeScript client 2.6, which also checks `state`, and uses DPoP where the site does. It gives up after two sign-ins.
 * @param {{url?: string, page?: object, defect?: string}} options `page` signs in with Chromium
 */
export async function useWithTypeScript(t, site, { url = site.url, page, defect } = {}) {
  const { callback, visit } = await newBrowser(t, page);
  const spoil = defect ? CLIENT_DEFECTS[defect] : () => {};
  const state = randomUUID();
  const provider = Object.assign(new MemoryProvider(), { redirectUrl: callback, state: () => state });
  provider.clientMetadata.redirect_uris = [callback];
  if (site.settings.registration === false) provider.saved.client = { client_id: PUBLIC_CLIENT.id, issuer: site.issuer };
  const keys = site.settings.dpop && (await DpopSession.create());
  provider.dpop = () => keys;
  provider.redirectToAuthorization = async (address) => {
    spoil(address, {});
    provider.answers.push((await visit(address)).searchParams);
  };
  const send = (address, init) => {
    const request = [new URL(address), { ...init, headers: new Headers(init?.headers) }];
    spoil(...request);
    return fetch(...request);
  };

  const Transport = site.settings.oldTransport ? SSEClientTransport : StreamableHTTPClientTransport;
  const versionNegotiation = { mode: site.settings.version === "2026-07-28" ? "auto" : "legacy" };
  for (;;) {
    const transport = new Transport(new URL(url), { authProvider: provider, fetch: send });
    const client = new Client({ name: "typescript", version: "1" }, { versionNegotiation });
    try {
      await client.connect(transport);
      await client.listTools();
      const { content } = await client.callTool({ name: "list_notes", arguments: {} });
      await transport.terminateSession?.();
      return content[0].text;
    } catch (error) {
      const answer = provider.answers.at(-1);
      if (!(error instanceof UnauthorizedError) || provider.answers.length > MAX_SIGN_INS) throw error;
      if (answer.get("state") !== state) throw new Error(`The callback has the wrong state: ${answer}`, { cause: error });
      await transport.finishAuth(answer);
    } finally {
      await client.close();
    }
  }
}

/** The Go SDK's client, which always registers. */
export async function useWithGo(t, site, { url = site.url, page, host } = {}) {
  const { callback, visit } = await newBrowser(t, page, host);
  const go = await startGo(t, "call", url, callback);
  let line = await go.read();
  for (; line.startsWith("http"); line = await go.read()) go.write(await visit(line));
  if (line.startsWith("error: ")) throw new Error(line);
  return line;
}
