import assert from "node:assert/strict";
import { test } from "node:test";
import * as v2 from "@modelcontextprotocol/client";
import { startAuthlab } from "../support/authlab.js";
import { connect } from "../support/provider.js";
import { connectV1 } from "../support/sdk-v1.js";

const connectV2 = (t, url) => connect(t, v2, url, (transport, answer) => transport.finishAuth(answer));
const listGifts = async (client) => (await client.callTool({ name: "list_my_gifts", arguments: {} })).structuredContent.gifts;

for (const [name, connectTo] of [
  ["SDK 1.32", connectV1],
  ["client 2.6", connectV2],
]) {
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
  const add = () => client.callTool({ name: "add_gift", arguments: { title: "Kite" } });

  await assert.rejects(add(), v2.UnauthorizedError);
  await transport.finishAuth(provider.answers.at(-1));
  assert.equal((await add()).structuredContent.gift.title, "Kite");
  assert.equal(provider.saved.client.client_id, clientId);

  const before = provider.saved.tokens;
  await lab.control("POST", "/tokens/expire");
  assert.equal((await listGifts(client)).length, 4);
  assert.notEqual(provider.saved.tokens.refresh_token, before.refresh_token);
  assert.equal(provider.answers.length, 2, "the refresh needed no third authorization");
});
