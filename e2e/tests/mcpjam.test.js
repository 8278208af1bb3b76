import assert from "node:assert/strict";
import { test } from "node:test";
import { startAuthlab } from "../support/authlab.js";

process.env.DO_NOT_TRACK = "1"; // read when the package loads
const { OAuthConformanceTest } = await import("@mcpjam/sdk");

const EXPECTED_CHECKS = [
  "oauth_dcr_http_redirect_uri",
  "oauth_invalid_client",
  "oauth_invalid_authorize_redirect",
  "oauth_invalid_token",
  "oauth_invalid_redirect",
  "oauth_token_format",
  "verify_list_tools",
  "verify_call_tool",
];

for (const [protocolVersion, registrationStrategy] of [
  ["2025-03-26", "dcr"],
  ["2025-06-18", "dcr"],
  ["2025-11-25", "dcr"],
  ["2025-11-25", "preregistered"],
]) {
  test(`MCPJam's conformance run passes for ${protocolVersion} with ${registrationStrategy}`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice");
    const result = await new OAuthConformanceTest({
      serverUrl: lab.mcp_url,
      protocolVersion,
      registrationStrategy,
      client: registrationStrategy === "preregistered" ? { preregistered: { clientId: "demo" } } : undefined,
      auth: { mode: "headless" },
      oauthConformanceChecks: true,
      verification: { listTools: true, callTool: { name: "list_my_gifts", params: {} } },
    }).run();

    // A skipped check does not fail MCPJam's own run.
    const notPassed = result.steps.filter((step) => step.status !== "passed").map((step) => `${step.step} ${step.status}: ${step.error?.message}`);
    assert.deepEqual(notPassed, []);
    const ran = result.steps.map((step) => step.step);
    assert.deepEqual(EXPECTED_CHECKS.filter((check) => !ran.includes(check)), []);
    assert.equal(result.verification.listTools.toolCount, 5);
    assert.ok(result.passed, result.summary);
    t.diagnostic(`${ran.length} steps passed`);
  });
}
