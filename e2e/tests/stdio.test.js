import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import * as v2 from "@modelcontextprotocol/client";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { CreateMessageRequestSchema, ResourceUpdatedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { binary, run, startAuthlab } from "../support/authlab.js";
import { connect, MemoryProvider } from "../support/provider.js";

const everything = ["--", process.execPath, fileURLToPath(import.meta.resolve("@modelcontextprotocol/server-everything/dist/index.js"))];
const sampled = async () => ({ model: "none", role: "assistant", content: { type: "text", text: "made up by the client" } });
const text = (result) => result.content[0].text;

/** Returns an SDK whose clients have these options, for connect. */
function withOptions(sdk, options) {
  class Configured extends sdk.Client {
    constructor(info) {
      super(info, { capabilities: { sampling: {} }, ...options });
    }
  }
  return { ...sdk, Client: Configured };
}

const clients = {
  "SDK 1.32": async (t, url) => {
    const sdk = withOptions({ Client, StreamableHTTPClientTransport, UnauthorizedError });
    const { client, provider } = await connect(t, sdk, url, (transport, answer) => transport.finishAuth(answer.get("code")));
    client.setRequestHandler(CreateMessageRequestSchema, sampled);
    const updated = new Promise((resolve) => client.setNotificationHandler(ResourceUpdatedNotificationSchema, resolve));
    return { client, provider, updated, call: (params, options) => client.callTool(params, undefined, options), follow: (uri) => client.subscribeResource({ uri }) };
  },
  "client 2.6": (t, url) => connectV2(t, url, "legacy"),
  "client 2.6 pinned to 2026-07-28": (t, url) => connectV2(t, url, { pin: "2026-07-28" }),
};

async function connectV2(t, url, mode) {
  const { client, provider } = await connect(t, withOptions(v2, { versionNegotiation: { mode } }), url, (transport, answer) => transport.finishAuth(answer));
  client.setRequestHandler("sampling/createMessage", sampled);
  const updated = new Promise((resolve) => client.setNotificationHandler("notifications/resources/updated", resolve));
  const follow = (uri) => (mode === "legacy" ? client.subscribeResource({ uri }) : client.listen({ resourceSubscriptions: [uri] }));
  return { client, provider, updated, follow, call: (params, options) => client.callTool(params, options) };
}

for (const [name, connectTo] of Object.entries(clients)) {
  test(`${name} reaches server-everything on stdio through the guard`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice", ...everything);
    const { client, provider, call, follow, updated } = await connectTo(t, lab.resource);

    assert.ok((await client.listTools()).tools.some((tool) => tool.name === "echo"));
    assert.ok((await client.listPrompts()).prompts.length > 0);
    assert.equal(text(await call({ name: "echo", arguments: { message: "hello" } })), "Echo: hello");
    const env = text(await call({ name: "get-env", arguments: {} }));
    assert.equal(JSON.parse(env).AUTHLAB_USER, "alice");
    assert.ok(!env.includes(provider.saved.tokens.access_token));
    assert.match(text(await call({ name: "trigger-sampling-request", arguments: { prompt: "hi" } })), /made up by the client/);

    // This call would take ten minutes, so its progress can only arrive while it runs.
    const cancel = new AbortController();
    const endless = { name: "trigger-long-running-operation", arguments: { duration: 600, steps: 6000 } };
    await assert.rejects(call(endless, { signal: cancel.signal, onprogress: () => cancel.abort("seen enough") }), /seen enough/);

    const { uri } = (await client.listResources()).resources[0];
    assert.equal((await client.readResource({ uri })).contents[0].uri, uri);
    await follow(uri);
    await call({ name: "toggle-subscriber-updates", arguments: {} });
    assert.equal((await updated).params.uri, uri);
    assert.deepEqual((await lab.events()).flatMap((event) => event.findings).filter((finding) => finding.level === "error"), []);
  });
}

test("under --lazy-auth a client lists with no token, signs in at its first call, and keeps its session", async (t) => {
  const lab = await startAuthlab(t, "--auto-approve=alice", "--lazy-auth", ...everything);
  const provider = new MemoryProvider();
  const [client, transport] = [new Client({ name: "e2e", version: "1" }), new StreamableHTTPClientTransport(new URL(lab.resource), { authProvider: provider })];
  await client.connect(transport);
  t.after(() => client.close());
  await client.listTools();
  assert.equal(provider.answers.length, 0);

  await assert.rejects(client.callTool({ name: "get-env" }), UnauthorizedError);
  await transport.finishAuth(provider.answers[0].get("code"));
  assert.equal(JSON.parse(text(await client.callTool({ name: "get-env" }))).AUTHLAB_USER, "alice");
});

test("client 2.6 on 2026-07-28 reads a missing scope as a tool's result", async (t) => {
  const lab = await startAuthlab(t, "--scope-challenge=tool-result", ...everything);
  const client = new v2.Client({ name: "e2e", version: "1" }, { versionNegotiation: { mode: { pin: "2026-07-28" } } });
  const headers = { Authorization: `Bearer ${await lab.token({ scope: "" })}` };
  await client.connect(new v2.StreamableHTTPClientTransport(new URL(lab.resource), { requestInit: { headers } }));
  t.after(() => client.close());

  const result = await client.callTool({ name: "echo", arguments: { message: "hello" } });
  assert.equal(result.isError, true);
  assert.match(result._meta["mcp/www_authenticate"][0], /scope="mcp:tools"/);
});

test("the tutorial's bare request and doctor both work", async (t) => {
  const lab = await startAuthlab(t, ...everything);
  const response = await fetch(lab.mcp_url, {
    method: "POST",
    headers: { Authorization: `Bearer ${await lab.token()}`, "Content-Type": "application/json" },
    body: '{"method":"tools/call","params":{"name":"echo","arguments":{"message":"hello"}}}',
  });
  assert.equal(text((await response.json()).result), "Echo: hello");

  const { code, stdout } = await run(binary, ["doctor", lab.resource, "--call=echo", '--arguments={"message":"hello"}']);
  assert.equal(code, 0, stdout);
});
