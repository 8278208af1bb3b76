// The person at the browser. Both functions go from an authorization URL as far as they can, and return the last URL.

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

/** Does the same without Chromium. Calls that share `cookies` share a sign-in. */
export async function approve(url, user = "alice", cookies = new Map()) {
  let body;
  for (let step = 0; step < MAX_STEPS; step++) {
    const headers = { "User-Agent": "Mozilla/5.0", Accept: "text/html", Cookie: [...cookies.values()].join("; ") };
    const response = await fetch(url, { method: body ? "POST" : "GET", headers, body, redirect: "manual" });
    for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    const [, action, prompt] = (await response.text()).match(/action="(.*?)".*?name="prompt" value="(\w+)"/s) ?? [];
    const next = response.headers.get("Location") ?? action;
    if (!next) break;
    url = new URL(next, url);
    body = prompt && new URLSearchParams({ prompt, ...(prompt === "login" && { login: user, password: `password-of-${user}` }) });
  }
  return new URL(url);
}
