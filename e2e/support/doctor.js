import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { binary } from "./authlab.js";
import { approve } from "./matrix/approve.js";

/**
 * Runs `authlab doctor --json`. A person, by default one who signs in with fetch, is given each URL that it waits on.
 * @returns the report with `code`, `stdout`, `visits`, `check(id)`, and `ids(status)` as one string
 */
export async function doctor(url, flags = [], { person, input = "", env = {} } = {}) {
  const cookies = new Map();
  person ??= (address) => approve(address, "alice", cookies);
  const child = spawn(binary, ["doctor", url, "--json", "--no-browser", "--timeout=30s", "--login-timeout=60s", ...flags], { env: { ...process.env, ...env } });
  child.stdin.end(input);
  const [output, exit, said, visits] = [text(child.stdout), once(child, "close"), [], []];
  for await (const line of createInterface({ input: child.stderr })) {
    if (line.startsWith("Waiting")) visits.push(await person(said.at(-1).trim()));
    said.push(line);
  }
  const [stdout, [code]] = [await output, await exit];
  if (!stdout) throw new Error(said.join("\n"));
  const report = JSON.parse(stdout);
  const check = (id) => report.checks.find((one) => one.id === id);
  const ids = (status) => report.checks.flatMap((one) => (one.status === status ? [one.id] : [])).join(" ");
  return { ...report, code, stdout, visits, check, ids };
}
