import { h } from "./dom.js";
import { card, chip, code, copyButton, facts, fold, pageHead, snippet, table } from "./parts.js";

/** @param {string} text */
function shellWord(text) {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** @param {Info} info */
function recipes(info) {
  const json = (/** @type {object} */ value) => JSON.stringify(value, null, 2);
  const scopes = info.resources[0].scopes.map((scope) => scope.name).join(" ");
  return [
    ["MCPJam", `Run npx @mcpjam/inspector@1.0.24, add an HTTP server with this URL, choose OAuth 2.0, and type ${scopes} under OAuth Scopes.`, info.resource],
    ["MCP Inspector", "Run npx @modelcontextprotocol/inspector, press Add Servers and Add manually, choose streamable-http, and enter this URL.", info.resource],
    ["VS Code", "Put this in .vscode/mcp.json.", json({ servers: { authlab: { type: "http", url: info.resource } } })],
    ["Cursor", "Put this in .cursor/mcp.json.", json({ mcpServers: { authlab: { url: info.resource } } })],
    ["Gemini CLI", "Run this, then use /mcp auth authlab in Gemini CLI to sign in.", `gemini mcp add --scope user --transport http authlab ${shellWord(info.resource)}`],
    ["Claude Code", "Run this, then use /mcp in Claude Code to sign in.", `claude mcp add --transport http authlab ${shellWord(info.resource)}`],
    [
      "ChatGPT",
      "It calls from the cloud, so open a tunnel to the MCP server (never to the console), restart authlab like this, and add the tunnel's URL.",
      "authlab --public-url https://TUNNEL --scope-challenge tool-result",
    ],
  ];
}

/**
 * @param {string} url
 * @param {string} what
 */
function copyable(url, what) {
  return h("span", { class: "copyable" }, code(url), copyButton(url, what));
}

/** @param {Info} info */
function addresses(info) {
  return card(
    "Addresses",
    facts([
      ["MCP server, and aud", copyable(info.resource, "the MCP URL")],
      !!info.upstream && ["In front of", code(info.upstream)],
      ["Issuer", copyable(info.issuer, "the issuer")],
      !!info.identity_provider && ["Identity provider", copyable(info.identity_provider, "the identity provider")],
      !!info.dpop && ["DPoP", info.dpop],
      ["Scopes", info.resources[0].scopes.map((scope) => chip(scope.name))],
      ["Tokens checked", info.verify === "jwt" ? "locally, with the issuer's keys" : "by asking the issuer each time"],
      info.resources.length > 1 && ["Also issues for", info.resources.slice(1).map((resource) => h("div", {}, code(resource.id)))],
    ]),
  );
}

/** @param {Info} info */
function logins(info) {
  if (info.external_issuer) return card("Logins", h("p", { class: "muted" }, "Users sign in at your own issuer. The built-in one is off."));
  const row = (/** @type {string} */ kind) => (/** @type {Login} */ login) => [
    kind,
    code(login.name),
    login.secret ? code(login.secret) : h("span", { class: "muted" }, login.from_config ? "as configured" : "none: a public client"),
  ];
  return card(
    "Logins",
    table(["Kind", "Name", "Password or secret"], [...info.users.map(row("User")), ...info.clients.map(row("Client"))]),
    h("p", { class: "muted" }, info.auto_approve ? `Every request is approved as ${info.auto_approve}, with no pages.` : "Most clients register themselves and need no client ID."),
  );
}

/** @param {Info} info */
function curlCalls(info) {
  const url = shellWord(info.mcp_url);
  const call = `curl -i ${url} \\
  -H "Authorization: Bearer $(${info.token_command})" \\
  -H "Content-Type: application/json" \\
  -d '{"method":"tools/call","params":{"name":"list_my_gifts","arguments":{}}}'`;
  const hasGifts = !info.external_issuer && !info.upstream && (info.dpop ?? "optional") === "optional";
  return card(
    "Try it with curl",
    h("p", { class: "muted" }, "With no token, the 401 says where to get one."),
    snippet(`curl -i ${url}`, "the call without a token"),
    hasGifts && [h("p", { class: "muted" }, "With a token, you get alice's gifts."), snippet(call, "the call with a token")],
  );
}

/** @param {PageContext} context */
export function startPage({ info }) {
  const clients = recipes(info).map(([name, how, text], i) => fold(name, i === 0, h("p", { class: "muted" }, how), snippet(text, `the set-up for ${name}`)));
  const server = info.upstream ? "your MCP server" : "GiftGenius, a protected MCP server that keeps gift ideas for each user,";
  return h(
    "div",
    { class: "stack" },
    pageHead(
      "The local OAuth lab for MCP",
      `An authorization server and ${server} are running. Connect a client, and see every message between them.`,
      h("a", { class: "button primary", href: "#learn" }, "Learn the flow"),
      h("a", { class: "button", href: "#trace" }, "Watch the trace"),
    ),
    (info.warnings ?? []).map((warning) => h("p", { class: "notice warn" }, warning)),
    h("div", { class: "columns" }, addresses(info), logins(info), curlCalls(info), card("Connect a client", h("div", {}, clients))),
    h("p", { class: "muted" }, `authlab ${info.version} · `, h("a", { href: "/api/v1/openapi.json" }, "Control API")),
  );
}
