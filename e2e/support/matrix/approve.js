// The person at the browser. Both exported functions go from an authorization URL as far as they can, and return the last URL.

const MAX_STEPS = 12;

/** Signs in on oidc-provider's pages in Chromium, skipping those that it does not show. */
export async function approveInBrowser(page, url, user = "alice") {
  await page.goto(url);
  const button = page.getByRole("button", { name: /^(Sign-in|Continue)$/ });
  for (let step = 0; step < MAX_STEPS && (await button.count()) > 0; step++) {
    if ((await page.getByPlaceholder("Enter any login").count()) > 0) {
      await page.getByPlaceholder("Enter any login").fill(user);
      await page.getByPlaceholder("and password").fill(`password-of-${user}`);
    }
    await Promise.all([page.waitForEvent("load"), button.click()]);
  }
  return new URL(page.url());
}

/** Returns the action and the fields of a page's form: oidc-provider's, one like it, or fastmcp's. */
function fillIn(html, user) {
  const [, action, name, value] = html.match(/action="(.*?)".*?name="(prompt|transaction_id)" value="(.*?)"/s) ?? [];
  if (!action) return undefined;
  if (name === "transaction_id") return { action, fields: { transaction_id: value, action: "approve" } };
  return { action, fields: { prompt: value, ...(value === "login" && { login: user, password: `password-of-${user}` }) } };
}

/** Does the same as approveInBrowser without Chromium. Calls that share `cookies` share a sign-in. */
export async function approve(url, user = "alice", cookies = new Map()) {
  let body;
  for (let step = 0; step < MAX_STEPS; step++) {
    const headers = { "User-Agent": "Mozilla/5.0", Accept: "text/html", Cookie: [...cookies.values()].join("; ") };
    // With the default Sec-Fetch-Mode, cors, better-auth would take this for a script and answer with JSON.
    const response = await fetch(url, { method: body ? "POST" : "GET", headers, body, redirect: "manual", mode: "same-origin" });
    for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    const form = fillIn(await response.text(), user);
    const next = response.headers.get("Location") ?? form?.action;
    if (!next) break;
    url = new URL(next, url);
    body = form && new URLSearchParams(form.fields);
  }
  return new URL(url);
}
