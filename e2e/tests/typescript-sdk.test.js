import assert from "node:assert/strict";
import { test } from "node:test";
import * as v2 from "@modelcontextprotocol/client";
import { startAuthlab } from "../support/authlab.js";
import { connect } from "../support/provider.js";
import { connectV1 } from "../support/sdk-v1.js";

const connectV2 = (t, url) => connect(t, v2, url, (transport, answer) => transport.finishAuth(answer));
const listGifts = async (client) => (await client.callTool({ name: "list_my_gifts", arguments: {} })).structuredContent.gifts;
const addGift = async (client) => (await client.callTool({ name: "add_gift", arguments: { title: "Kite" } })).structuredContent.gift;
const CLIENTS = [
  ["SDK 1.32", connectV1],
  ["client 2.6", connectV2],
];

for (const [name, connectTo] of CLIENTS) {
  for (const path of ["/api/mcp", "/mcp", ""]) {
    test(`${name} connects at ${path || "the resource ID"}, as one flow with no error`, async (t) => {
      const lab = await startAuthlab(t, "--auto-approve=alice");
      const { client } = await connectTo(t, lab.resource + path);

      assert.equal((await client.listTools()).tools.length, 5);
      assert.equal((await listGifts(client)).length, 3);
      const events = await lab.events();
      assert.deepEqual(events.flatMap((event) => event.findings).filter((finding) => finding.level === "error"), []);
      assert.equal(new Set(events.map((event) => event.flow)).size, 1);
    });
  }
}

test("client 2.6 steps up on the same registration, and refreshes", async (t) => {
  const lab = await startAuthlab(t, "--auto-approve=alice");
  const { client, transport, provider } = await connectV2(t, lab.mcp_url);
  const clientId = provider.saved.client.client_id;

  await assert.rejects(addGift(client), v2.UnauthorizedError);
  await transport.finishAuth(provider.answers.at(-1));
  assert.equal((await addGift(client)).title, "Kite");
  assert.equal(provider.saved.client.client_id, clientId);

  const before = provider.saved.tokens;
  await lab.control("POST", "/tokens/expire");
  assert.equal((await listGifts(client)).length, 4);
  assert.notEqual(provider.saved.tokens.refresh_token, before.refresh_token);
  assert.equal(provider.answers.length, 2, "the refresh needed no third authorization");
});

for (const [name, connectTo] of CLIENTS) {
  test(`${name} writes after one authorization under --initial-scope`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice", "--initial-scope=gifts:read gifts:write");
    const { client, provider } = await connectTo(t, lab.resource);

    assert.equal((await addGift(client)).title, "Kite");
    assert.equal((await listGifts(client)).length, 4);
    assert.equal(provider.answers.length, 1);
  });

  test(`${name} keeps the scope that it held when it steps up`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice");
    const { client, transport, provider } = await connectTo(t, lab.resource);
    delete provider.saved.tokens.refresh_token; // with one, SDK 1.32 only refreshes

    await assert.rejects(addGift(client), /Unauthorized/);
    await transport.finishAuth(connectTo === connectV1 ? provider.answers.at(-1).get("code") : provider.answers.at(-1));
    assert.match(provider.saved.tokens.scope, /gifts:read.* gifts:write/);
    assert.equal((await addGift(client)).title, "Kite");
    assert.equal((await listGifts(client)).length, 4);
    assert.equal(provider.answers.length, 2);
  });

  test(`${name} refreshes and fails under --scope-challenge 401`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice", "--scope-challenge=401");
    const { client, provider } = await connectTo(t, lab.resource);
    const before = provider.saved.tokens;

    await assert.rejects(addGift(client), /401/);
    assert.notEqual(provider.saved.tokens.refresh_token, before.refresh_token);
    assert.equal(provider.answers.length, 1);
  });
}

test("SDK 1.32 refreshes instead of stepping up, and the trace names the ways out", async (t) => {
  const lab = await startAuthlab(t, "--auto-approve=alice");
  const { client, provider } = await connectV1(t, lab.resource);

  await assert.rejects(addGift(client), /403/);
  assert.equal(provider.answers.length, 1);
  const refusal = (await lab.events()).findLast((event) => event.status === 403);
  assert.match(refusal.findings.map((finding) => finding.fix).join("\n"), /--initial-scope "gifts:read gifts:write"/);
});
