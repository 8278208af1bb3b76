import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export const binary = fileURLToPath(new URL("../../bin/authlab", import.meta.url));

/** Starts a program that prints a JSON line when it is ready, and stops it after the test. */
export async function startProcess(t, command, args, env = {}, cwd = undefined) {
  const child = spawn(command, args, { cwd, stdio: ["ignore", "pipe", "inherit"], env: { ...process.env, ...env } });
  const exited = once(child, "exit");
  const stop = async () => {
    child.kill();
    await exited;
  };
  t.after(stop);
  for await (const line of createInterface({ input: child.stdout })) {
    if (!line.startsWith("{")) continue;
    setImmediate(() => child.stdout.resume());
    return { ...JSON.parse(line), stop };
  }
  throw new Error(`${command} ended before it was ready`);
}

/** Starts the built binary on free ports, and returns its ready line with helpers for the control API. */
export async function startAuthlab(t, ...flags) {
  const ports = ["--mcp-port=0", "--auth-port=0", "--console-port=0"];
  const lab = await startProcess(t, binary, ["--ephemeral", "--log-format=json", "--quiet", ...ports, ...flags]);
  lab.control = async (method, path, body) => {
    const response = await fetch(`${lab.console_url}/api/v1${path}`, { method, body: body && JSON.stringify(body) });
    const reply = await response.json();
    assert.equal(response.status, 200, JSON.stringify(reply));
    return reply;
  };
  lab.token = async (request = {}) => (await lab.control("POST", "/tokens", request)).access_token;
  lab.events = async () => (await lab.control("GET", "/events")).events;
  return lab;
}

export function run(command, args, options = {}) {
  return new Promise((resolve) => {
    execFile(command, args, options, (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }));
  });
}

/** Makes one JSON-RPC request with a token, as a stateless client would. */
export function rpc(url, token, method, params = {}, headers = {}) {
  return fetch(url, {
    method: "POST",
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json", Accept: "application/json, text/event-stream", ...headers },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
  });
}

export function callTool(url, token, name, args = {}) {
  return rpc(url, token, "tools/call", { name, arguments: args });
}
