// Runs the program in gosdk/, which is the Go SDK's server or its client.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { run } from "../authlab.js";
import { CONFIDENTIAL_CLIENT } from "./accounts.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const program = here("../../../bin/gosdk");
let built;

/** Starts the program until the test ends, and returns the means to read and write its lines. */
export async function startGo(t, ...args) {
  built ??= run("go", ["build", "-buildvcs=false", "-o", program, "."], { cwd: here("gosdk") });
  assert.equal((await built).code, 0, (await built).stderr);
  const child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  t.after(() => child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return { read: async () => (await lines.next()).value, write: (line) => child.stdin.write(`${line}\n`) };
}

export const goServer = {
  defaults: { version: "", sessions: true, bindsSessions: true, replies: "sse", pageSize: 0, corsOmits: [] },

  async listen(t) {
    const go = await startGo(t, "serve");
    return { ...go, url: await go.read() };
  },

  start({ write }, { url, issuer, keysUrl, introspectionUrl, settings }) {
    write(JSON.stringify({ ...settings, url, issuer, keysUrl, introspectionUrl, introspector: CONFIDENTIAL_CLIENT }));
  },
};
