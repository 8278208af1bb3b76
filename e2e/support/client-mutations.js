// A client mutation is one change to one request of the TypeScript client. The list is made from what that client really sends.
import { randomUUID } from "node:crypto";
import { auth, Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { approve } from "./matrix/approve.js";
import { MemoryProvider } from "./provider.js";
import { serve } from "./serve.js";

const HEADERS = ["Authorization", "Content-Type", "Accept", "Mcp-Session-Id", "Mcp-Protocol-Version"];
const isJson = (body) => typeof body === "string";

/** Returns which request of the flow this is, or undefined for one that a client can do without. */
function nameOf({ url, headers, body }) {
  if (url.searchParams.has("code_challenge")) return "authorize";
  if (url.pathname.includes("/.well-known/")) return url.pathname.includes("protected-resource") ? "resource-metadata" : "issuer-metadata";
  if (body instanceof URLSearchParams) return body.get("grant_type") === "refresh_token" ? "refresh" : "redeem";
  const message = isJson(body) ? JSON.parse(body) : {};
  if (message.redirect_uris) return "register";
  return headers.has("Authorization") && ["initialize", "tools/call"].includes(message.method) ? message.method : undefined;
}

/** Returns the value of each parameter, and of each header that the protocol asks for. */
function fieldsOf({ url, headers, body }) {
  const members = isJson(body) ? JSON.parse(body) : Object.fromEntries(body ?? url.searchParams);
  const sent = HEADERS.filter((name) => body && headers.has(name)).map((name) => [name, headers.get(name)]);
  // What a message asks for is between the client and the tools, and without its id it is a valid notification.
  const own = members.method === "tools/call" ? ["params", "id", "method"] : ["params", "id"];
  return Object.fromEntries([...Object.entries(members).filter(([name]) => !own.includes(name)), ...sent]);
}

function setField(request, name, value) {
  if (isJson(request.body) && !HEADERS.includes(name)) {
    request.body = JSON.stringify({ ...JSON.parse(request.body), [name]: value });
    return;
  }
  const fields = HEADERS.includes(name) ? request.headers : (request.body ?? request.url.searchParams);
  if (value === undefined) fields.delete(name);
  else fields.set(name, value);
}

function changed(value) {
  if (Array.isArray(value)) return value.map(changed);
  if (value.startsWith("http://")) return new URL("/other", value).href;
  return value.startsWith("Bearer ") ? "Bearer changed" : value.replace(/[a-z\d]/gi, "z");
}

const CHANGES = { missing: () => undefined, empty: (value) => value.slice(0, 0), changed };

const MOVES = {
  "guessed-path": ({ url }) => (url.pathname = `/v1${url.pathname}`),
  "other-host": ({ url }, { origins }) => (url.host = new URL(url.origin === origins.server ? origins.issuer : origins.server).host),
  "other-method": (request) => {
    if (request.body instanceof URLSearchParams) request.url.search = request.body;
    Object.assign(request, request.method === "POST" ? { method: isJson(request.body) ? "PUT" : "GET" } : { method: "POST" });
    if (request.method === "GET") request.body = undefined;
  },
};

/** Signs in, calls a tool, refreshes and calls it again, with edit(request) applied to each request. Throws if a step fails. */
export async function useEdited(t, site, edit) {
  const { url: listener } = await serve(t, (_, response) => response.end("You can close this page."));
  const callback = `${listener}/callback`;
  const provider = Object.assign(new MemoryProvider(), { redirectUrl: callback, state: randomUUID });
  provider.clientMetadata.redirect_uris = [callback];
  const prepare = (address, { method = "GET", headers, body, signal } = {}) => {
    const request = { url: new URL(address), method, headers: new Headers(headers), body: body instanceof URLSearchParams ? new URLSearchParams(body) : body, signal };
    edit(request);
    return request;
  };
  const send = (address, init) => {
    const { url, ...request } = prepare(address, init);
    return fetch(url, request);
  };
  provider.redirectToAuthorization = async (address) => {
    const { url, method } = prepare(address);
    const arrived = method === "GET" ? await approve(url) : new URL((await fetch(url, { method })).url);
    if (!arrived.href.startsWith(callback)) throw new Error(`The browser ended at ${arrived.pathname}`);
    provider.answers.push(arrived.searchParams);
  };

  async function call() {
    const transport = new StreamableHTTPClientTransport(new URL(site.url), { authProvider: provider, fetch: send });
    const client = new Client({ name: "typescript", version: "1" });
    try {
      await client.connect(transport);
      await client.callTool({ name: "list_notes", arguments: {} });
    } catch (error) {
      if (!(error instanceof UnauthorizedError) || provider.answers.length !== 1 || provider.saved.tokens) throw error;
      await transport.finishAuth(provider.answers[0]);
      await call();
    } finally {
      await client.close();
    }
  }
  await call();
  provider.redirectToAuthorization = () => {}; // which is what the client falls back to if the refresh fails
  if (provider.saved.tokens.refresh_token && (await auth(provider, { serverUrl: site.url, fetchFn: send })) !== "AUTHORIZED") throw new Error("The refresh failed");
  await call();
}

/**
 * Lists the mutations of the requests that the client sends to a healthy site.
 * @returns {Promise<{name: string, request: string, field?: string, change: string, editFor: Function}[]>} `editFor(site)` is for useEdited
 */
export async function listClientMutations(t, site) {
  const sent = {};
  await useEdited(t, site, (request) => nameOf(request) && (sent[nameOf(request)] ??= fieldsOf(request)));
  return Object.entries(sent).flatMap(([request, fields]) => {
    const mutation = (field, change, edit) => ({
      name: `${request}${field ? `.${field}` : ""} ${change}`,
      request,
      field,
      change,
      editFor: (site) => (one) => nameOf(one) === request && edit(one, site),
    });
    const ofField = (field) => Object.entries(CHANGES).map(([name, change]) => mutation(field, name, (one) => setField(one, field, change(fieldsOf(one)[field] ?? ""))));
    return [...Object.keys(fields).flatMap(ofField), ...Object.entries(MOVES).map(([name, move]) => mutation(undefined, name, move))];
  });
}
