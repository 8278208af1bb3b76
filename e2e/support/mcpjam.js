// MCPJam's app, which "make e2e" installs in ../mcpjam, and the steps that a person takes in it.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { startProcess } from "./authlab.js";
import { openPage, press } from "./browser.js";

const APP = fileURLToPath(new URL("../mcpjam/node_modules/@mcpjam/inspector", import.meta.url));
const PRELOADS = ["./loopback-only.js", "../mcpjam/no-telemetry.js"].map((path) => `--import=${import.meta.resolve(path)}`);
const MAX_STEPS = 20;

/** Starts the app's server, and opens its page as a guest. Neither reaches anything but loopback. */
export async function openMCPJam(t) {
  const { url } = await startProcess(t, process.execPath, [...PRELOADS, "dist/server/index.js"], { NODE_ENV: "production" }, APP);
  const page = await openPage(t, { viewport: { width: 1400, height: 1000 }, reducedMotion: "reduce" });
  page.setDefaultTimeout(60_000);
  await page.goto(url);
  await press(page, "Or continue as guest");
  return page;
}

async function choose(page, combobox, option) {
  await combobox.click();
  await page.getByRole("option", { name: option }).click();
}

/** Fills in the Add Server form, after which the app leaves for the authorization server. */
export async function addServer(page, name, url, { scopes = "", clientId, clientSecret = "" } = {}) {
  await page.getByRole("button", { name: "MCP Servers" }).click();
  await press(page, "Add Server");
  const form = page.getByRole("dialog");
  await form.getByPlaceholder("my-mcp-server").fill(name);
  await choose(page, form.getByRole("combobox"), "HTTP");
  await form.getByPlaceholder("http://localhost:8080/mcp").fill(url);
  await choose(page, form.getByRole("combobox").last(), "OAuth 2.0");
  await form.getByPlaceholder("mcp:*").fill(scopes);
  if (clientId) {
    await form.getByRole("checkbox", { name: "Use custom OAuth credentials" }).check();
    await form.getByPlaceholder("Your OAuth Client ID").fill(clientId);
    await form.getByPlaceholder("Your OAuth Client Secret").fill(clientSecret);
  }
  await press(form, "Add Server");
}

export async function runTool(page, name, args = {}) {
  await page.getByRole("button", { name: "Tools", exact: true }).first().click();
  await page.getByText(name, { exact: true }).first().click();
  for (const [argument, value] of Object.entries(args)) await page.getByPlaceholder(`Enter ${argument}`).fill(value);
  await press(page, "Execute");
}

/** Steps through the OAuth debugger to its end, allowing access in the window that it opens. */
export async function debugFlow(page, registration) {
  await page.evaluate(() => (location.hash = "oauth-flow"));
  await choose(page, page.getByRole("combobox", { name: "Registration:" }), registration);
  const button = page.getByRole("button", { name: /^(Next Step|Ready to authorize|Flow Complete)$/ });
  for (let step = 0; step < MAX_STEPS; step++) {
    // Some steps run on by themselves, a moment later.
    await page.waitForTimeout(300);
    const label = await button.textContent();
    if (label === "Flow Complete") return;
    if (label === "Next Step") {
      await button.dispatchEvent("click");
      continue;
    }
    const [popup] = await Promise.all([page.waitForEvent("popup"), button.click()]);
    await press(popup, "Allow");
    await page.getByRole("button", { name: label }).waitFor({ state: "hidden" });
  }
  assert.fail(`The debugger did not finish:\n${await page.getByRole("main").innerText()}`);
}

/** Turns the one server off and on. Reconnect alone signs in again, and then goes on using the old token. */
export async function reconnect(page) {
  await page.getByRole("button", { name: "MCP Servers" }).click();
  await page.getByRole("switch", { checked: true }).click();
  await page.getByRole("switch", { checked: false }).click();
}
