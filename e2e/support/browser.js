import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

function findChromium() {
  const candidates = process.env.PATH.split(delimiter).flatMap((dir) => ["chromium", "chromium-browser", "google-chrome"].map((name) => join(dir, name)));
  const found = process.env.CHROMIUM ?? candidates.find(existsSync);
  assert.ok(found, "No Chromium on the PATH. Install it, or set CHROMIUM to its path.");
  return found;
}

/** Opens a page in a real browser that can reach only loopback. page.problems collects its errors. */
export async function openPage(t, options = {}) {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"],
  });
  t.after(() => browser.close());
  const page = await (await browser.newContext(options)).newPage();
  page.setDefaultTimeout(20_000);
  page.problems = [];
  page.on("pageerror", (error) => page.problems.push(error.message));
  page.on("console", (message) => message.type() === "error" && page.problems.push(message.text()));
  return page;
}

export function press(page, name) {
  return page.getByRole("button", { name, exact: typeof name === "string" }).click();
}

export function see(page, text) {
  return page.getByText(text).first().waitFor();
}

export async function signIn(page, user, password = user) {
  await page.getByLabel("User name").fill(user);
  await page.getByLabel("Password").fill(password);
  await press(page, "Sign in");
}

/** Walks the console's Learn page, calling atStep with each step's title after the step has run. */
export async function walkLearn(page, atStep) {
  for (let number = 1; number <= 13; number++) {
    await see(page, `Step ${number} of 13`);
    const title = await page.locator(".step h2").textContent();
    if (["Sign in and consent", "Step up"].includes(title)) {
      await press(page, "Go to the authorization server");
      if (title !== "Step up") await signIn(page, "alice");
      await press(page, "Allow");
    } else {
      await press(page, "Run this step");
    }
    await page.locator(".result .notice").waitFor();
    assert.equal(await page.locator(".result .notice.good").count(), 1, await page.locator(".result").textContent());
    await atStep(title);
    if (number < 13) await press(page, /^Next: /);
  }
}
