/** Returns the sign-in or consent page that a framework leaves to its user. The form posts back to the same URL. */
export function page(url, prompt) {
  const action = `${url.pathname}?${url.searchParams}`;
  const fields = prompt === "login" ? '<input name="login"><input name="password" type="password">' : "";
  const form = `<form method="post" action="${action}"><input type="hidden" name="prompt" value="${prompt}">${fields}<button>Continue</button></form>`;
  return new Response(form, { headers: { "Content-Type": "text/html", "X-Frame-Options": "DENY" } });
}
