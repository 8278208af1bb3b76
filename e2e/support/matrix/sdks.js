// The three official SDKs with their defaults: each registers a public client that redirects to 127.0.0.1.
import * as client2 from "@modelcontextprotocol/client";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { MemoryProvider } from "../provider.js";
import { newBrowser, useWithGo } from "./clients.js";

/** Signs in once, as the SDKs' examples do. The provider has no `state`, so none is sent or checked. */
async function useWithDefaults(t, url, host, sdk, finish) {
  const { callback, visit } = await newBrowser(t, undefined, host);
  const provider = Object.assign(new MemoryProvider(), { redirectUrl: callback });
  provider.clientMetadata.redirect_uris = [callback];
  provider.redirectToAuthorization = async (address) => {
    const arrived = await visit(address);
    if (!arrived.href.startsWith(callback)) throw new Error(`The browser ended at ${arrived.origin}${arrived.pathname}`);
    provider.answers.push(arrived.searchParams);
  };
  for (let signedIn = false; ; signedIn = true) {
    const transport = new sdk.StreamableHTTPClientTransport(new URL(url), { authProvider: provider });
    const client = new sdk.Client({ name: "typescript", version: "1" });
    try {
      await client.connect(transport);
      return (await client.callTool({ name: "list_notes", arguments: {} })).content[0].text;
    } catch (error) {
      if (signedIn || !(error instanceof sdk.UnauthorizedError) || provider.answers.length === 0) throw error;
      await finish(transport, provider.answers.at(-1));
    } finally {
      await client.close();
    }
  }
}

const sdk1 = { Client, StreamableHTTPClientTransport, UnauthorizedError };

const CALLERS = {
  "typescript-sdk-1": (t, url, host) => useWithDefaults(t, url, host, sdk1, (transport, answer) => transport.finishAuth(answer.get("code"))),
  "typescript-client-2": (t, url, host) => useWithDefaults(t, url, host, client2, (transport, answer) => transport.finishAuth(answer)),
  "go-sdk": (t, url, host) => useWithGo(t, { url }, { host }),
};

/** The SDKs, by their names in doctor's `compatibility`. */
export const SDKS = Object.keys(CALLERS);

/**
 * Has one of SDKS sign in to the server at `url` and call list_notes.
 * @returns {Promise<{status: "connects"|"fails", error?: string}>} "connects" if it got the tool's answer
 */
export async function runSdk(t, sdk, url, host) {
  try {
    const text = await CALLERS[sdk](t, url, host);
    return text.startsWith("The notes of ") ? { status: "connects" } : { status: "fails", error: `list_notes said: ${text}` };
  } catch (error) {
    return { status: "fails", error: `${error.message} ${error.cause?.message ?? ""}`.replace(/\s+/g, " ").trim() };
  }
}

/** Runs each SDK in turn, and returns what runSdk said, by SDK. `host` is that of their redirect URI. */
export async function runSdks(t, url, host) {
  const outcomes = {};
  for (const sdk of SDKS) outcomes[sdk] = await runSdk(t, sdk, url, host);
  return outcomes;
}
