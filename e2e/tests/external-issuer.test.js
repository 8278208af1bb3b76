import assert from "node:assert/strict";
import { test } from "node:test";
import express from "express";
import { callTool, startAuthlab } from "../support/authlab.js";
import { newProvider } from "../support/oidc-provider.js";
import { serve } from "../support/serve.js";

for (const [format, flags] of [
  ["jwt", []],
  ["opaque", ["--verify=introspect", "--introspect-client-id=alice", "--introspect-client-secret=demo-secret"]],
]) {
  test(`our resource server accepts oidc-provider's ${format} token`, async (t) => {
    const { server, url } = await serve(t);
    const issuer = `${url}/realms/lab`;
    // Its client is named alice, so that its tokens have the sub of a built-in user.
    const provider = await newProvider({ issuer, clientId: "alice", format });
    server.on("request", express().use("/realms/lab", provider.callback()));
    const lab = await startAuthlab(t, `--external-issuer=${issuer}/`, ...flags);
    const tokenFor = async (resource) => {
      const body = new URLSearchParams({ grant_type: "client_credentials", scope: "gifts:read", resource });
      const response = await fetch(`${issuer}/token`, { method: "POST", body, headers: { Authorization: `Basic ${btoa("alice:demo-secret")}` } });
      return (await response.json()).access_token;
    };

    const metadata = await (await fetch(`${lab.resource}/.well-known/oauth-protected-resource`)).json();
    assert.deepEqual(metadata.authorization_servers, [issuer]);
    const token = await tokenFor(lab.resource);
    assert.equal((await (await callTool(lab.mcp_url, token, "whoami")).json()).result.structuredContent.user, "alice");
    assert.deepEqual((await (await callTool(lab.mcp_url, token, "list_my_gifts")).json()).result.structuredContent.gifts, []);
    assert.equal((await callTool(lab.mcp_url, token, "add_gift", { title: "Kite" })).status, 403);
    assert.equal((await callTool(lab.mcp_url, await tokenFor("https://other.example"), "whoami")).status, 401);
  });
}
