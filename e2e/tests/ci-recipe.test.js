import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { makePackages, succeed } from "../support/npm.js";

const install = await makePackages();

test("the Node recipe runs as the docs print it", async () => {
  const docs = await readFile(new URL("../../docs/testing.md", import.meta.url), "utf8");
  const [, recipe] = docs.match(/```js\n(.*?)```/s);
  const folder = await install("recipe");
  await writeFile(join(folder, "recipe.test.mjs"), recipe);

  assert.match(await succeed(folder, process.execPath, "--test-reporter=tap", "recipe.test.mjs"), /^# pass 1$/m);
});
