// Keeps the manual's samples of output true.
import assert from "node:assert/strict";
import { binary, run } from "./authlab.js";

const unwrapped = (text) => text.replace(/\s+/g, " ").trim();

/** Runs the command on a sample's first line, unless `reports` has its output, and looks there for each other line. */
export async function checkSample(t, sample, reports = new Map()) {
  const [command, ...shown] = sample.trim().split("\n");
  const args = command.replace("$ authlab ", "").replaceAll("'", "").split(" ");
  if (!reports.has(command)) reports.set(command, await run(binary, [...args, "--timeout=30s"]));
  const { stdout, stderr } = reports.get(command);
  for (const line of shown.map(unwrapped).filter((line) => line !== "" && line !== "…")) {
    await t.test(line, () => assert.ok(unwrapped(stdout).includes(line), `${command}\n${stdout}${stderr}`));
  }
}
