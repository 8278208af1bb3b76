"use strict";

/**
 * Connects just enough of an MCP client to call tools with a token.
 * @param {string} url @param {string} token
 * @returns {Promise<import("./index").Session>}
 */
exports.connect = async function connect(url, token) {
  const headers = new Headers({ Authorization: `Bearer ${token}`, "Content-Type": "application/json", Accept: "application/json, text/event-stream" });
  let lastId = 0;

  /** @param {{method: string, id?: number, params?: object}} message */
  async function post(message) {
    const response = await fetch(url, { method: "POST", headers, body: JSON.stringify({ jsonrpc: "2.0", ...message }) });
    const text = await response.text();
    if (!response.ok) throw Object.assign(new Error(`${message.method}: ${response.status} ${text}`), { status: response.status });
    const session = response.headers.get("Mcp-Session-Id");
    if (session) headers.set("Mcp-Session-Id", session);
    if (!response.headers.get("Content-Type")?.startsWith("text/event-stream")) return [text];
    return text.split(/\r?\n\r?\n/).map((event) => event.match(/(?<=^data:).*/gm)?.join("\n").trim() ?? "");
  }

  /** @param {string} method @param {object} [params] */
  async function request(method, params = {}) {
    const id = ++lastId;
    const messages = (await post({ id, method, params })).filter(Boolean).map((text) => JSON.parse(text));
    const { result, error } = messages.find((message) => message.id === id && !message.method) ?? {};
    if (!result) throw Object.assign(new Error(`${method}: ${error?.message ?? "no response"}`), { code: error?.code });
    return result;
  }

  const hello = { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "authlab for Node", version: "1" } };
  headers.set("Mcp-Protocol-Version", (await request("initialize", hello)).protocolVersion);
  await post({ method: "notifications/initialized" });
  return { request, listTools: () => request("tools/list"), callTool: (name, args = {}) => request("tools/call", { name, arguments: args }) };
};
