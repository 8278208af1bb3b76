import assert from "node:assert/strict";

/** The storage and the browser that the TypeScript SDKs ask an application for. It needs --auto-approve. */
export class MemoryProvider {
  redirectUrl = "http://localhost:49152/callback";
  clientMetadata = {
    client_name: "TypeScript client",
    redirect_uris: [this.redirectUrl],
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
    token_endpoint_auth_method: "none",
  };
  saved = {};
  /** The query of each redirect back to the client. */
  answers = [];

  clientInformation = () => this.saved.client;
  saveClientInformation = (client) => void (this.saved.client = client);
  tokens = () => this.saved.tokens;
  saveTokens = (tokens) => void (this.saved.tokens = tokens);
  codeVerifier = () => this.saved.verifier;
  saveCodeVerifier = (verifier) => void (this.saved.verifier = verifier);
  discoveryState = () => this.saved.discovery;
  saveDiscoveryState = (discovery) => void (this.saved.discovery = discovery);

  async redirectToAuthorization(url) {
    this.answers.push((await followAuthorization(url)).searchParams);
  }
}

export async function followAuthorization(url) {
  const response = await fetch(url, { redirect: "manual" });
  assert.equal(response.status, 303, await response.text());
  return new URL(response.headers.get("location"));
}

/** Takes a TypeScript SDK client through its 401 and its callback, and returns it connected. */
export async function connect(t, sdk, url, finish) {
  const provider = new MemoryProvider();
  const newTransport = () => new sdk.StreamableHTTPClientTransport(new URL(url), { authProvider: provider });
  const newClient = () => new sdk.Client({ name: "e2e", version: "1" });
  const first = newTransport();
  await assert.rejects(newClient().connect(first), sdk.UnauthorizedError);
  await finish(first, provider.answers.at(-1));
  const [client, transport] = [newClient(), newTransport()];
  await client.connect(transport);
  t.after(() => client.close());
  return { client, transport, provider };
}
