#!/usr/bin/env node
"use strict";
const { spawn } = require("node:child_process");
const { accessSync, constants } = require("node:fs");
const os = require("node:os");
const { findBinary } = require("./binary.js");

/** @param {unknown} error */
function fail(error) {
  console.error(`authlab: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
}

/** @param {string} binary @param {string[]} args */
function launch(binary, args) {
  const windows = process.platform === "win32";
  accessSync(binary, constants.X_OK);
  // Where Node can become the program, no signal needs passing on.
  if (!windows) process.execve?.(binary, [binary, ...args], process.env);

  const program = spawn(binary, args, { stdio: "inherit" }).on("error", fail);
  /** @type {NodeJS.Signals[]} */
  const signals = windows ? ["SIGINT", "SIGBREAK"] : ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];
  // Windows tells every process on the console, and kill() there would leave no time to close the database.
  for (const signal of signals) process.on(signal, () => windows || program.kill(signal));
  program.on("exit", (code, signal) => {
    process.exitCode = signal ? 128 + os.constants.signals[signal] : (code ?? 1);
    if (!signal) return;
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
  });
}

try {
  launch(findBinary(), process.argv.slice(2));
} catch (error) {
  fail(error);
}
