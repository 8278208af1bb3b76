import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { delimiter, dirname } from "node:path";
import { test } from "node:test";
import { binary, run } from "../support/authlab.js";

test("the CI recipe runs as the docs print it", async () => {
  const docs = await readFile(new URL("../../docs/testing.md", import.meta.url), "utf8");
  const [, recipe] = docs.match(/```js\n(.*?)```/s);
  const env = { ...process.env, PATH: dirname(binary) + delimiter + process.env.PATH };

  const { code, stdout, stderr } = await run(process.execPath, ["--input-type=module", "--eval", recipe], { env });

  assert.deepEqual({ code, stdout }, { code: 0, stdout: "ok\n" }, stderr);
});
