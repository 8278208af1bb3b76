#!/usr/bin/env node
"use strict";
const { constants } = require("node:os");
const { spawnAuthlab } = require("./binary.js");

/** @param {unknown} error */
function fail(error) {
  console.error(`authlab: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
}

function launch() {
  const windows = process.platform === "win32";
  /** @type {NodeJS.Signals[]} */
  const signals = windows ? ["SIGINT", "SIGBREAK"] : ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];
  // Windows tells every process on the console, and kill() there would leave no time to close the database.
  for (const signal of signals) process.on(signal, () => windows || program.kill(signal));

  const program = spawnAuthlab(process.argv.slice(2), { stdio: "inherit" }).on("error", fail);
  program.on("exit", (code, signal) => {
    process.exitCode = signal ? 128 + constants.signals[signal] : (code ?? 1);
    if (!signal) return;
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
  });

  // npm runs us in a shell and signals only that, and some shells die without passing it on.
  if (/^['"]?authlab\b[^&]*$/.test(process.env.npm_lifecycle_script ?? "")) {
    const shell = process.ppid;
    setInterval(() => process.ppid === shell || program.kill(), 100).unref();
  }
}

try {
  launch();
} catch (error) {
  fail(error);
}
