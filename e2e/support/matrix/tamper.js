// Express middleware that changes what a healthy server says, from outside it.

export const PATHS = {
  resourceMetadata: /oauth-protected-resource/,
  issuerMetadata: /oauth-authorization-server|openid-configuration/,
  register: /\/reg(ister)?$/,
  authorize: /\/auth(orize)?(\/|$)/,
  token: /\/token$/,
};

/** Applies a middleware to the requests that `test`, a function or a path's pattern, picks. Preflights are left alone. */
export function when(test, middleware) {
  const picks = typeof test === "function" ? test : (request) => test.test(request.path);
  return (request, response, next) => (request.method !== "OPTIONS" && picks(request) ? middleware(request, response, next) : next());
}

/** Answers in the server's place: with JSON for an object, and HTML for a string. */
export function answer(test, status, body = `<h1>Error ${status}</h1>`) {
  return when(test, (_, response) => response.status(status).set("Access-Control-Allow-Origin", "*").send(body));
}

/** Calls edit(response) just before the headers go out. */
export function editHeaders(edit) {
  return (_, response, next) => {
    const { writeHead } = response;
    response.writeHead = (status, ...rest) => {
      response.statusCode = status;
      edit(response);
      return writeHead.call(response, response.statusCode, ...rest);
    };
    next();
  };
}

/** Replaces the challenge with edit(challenge, response), or drops it if that returns nothing. */
export function editChallenge(edit) {
  return editHeaders((response) => {
    if (!response.hasHeader("WWW-Authenticate")) return;
    const edited = edit(response.getHeader("WWW-Authenticate"), response);
    if (edited) response.setHeader("WWW-Authenticate", edited);
    else response.removeHeader("WWW-Authenticate");
  });
}

/** Calls edit(query) on each redirect that carries a code or an error back to the client. */
export function editCallback(edit) {
  return editHeaders((response) => {
    const location = URL.parse(response.getHeader("Location"));
    if (!location?.searchParams.has("code") && !location?.searchParams.has("error")) return;
    edit(location.searchParams);
    response.setHeader("Location", location.href);
  });
}

/** Replaces each successful JSON body with edit(body, response), which may also return text. */
export function editBody(test, edit) {
  return when(test, (_, response, next) => {
    const { end } = response;
    response.end = (body) => {
      if (response.statusCode >= 300 || !body) return end.call(response, body);
      const edited = edit(JSON.parse(body), response);
      const text = typeof edited === "string" ? edited : JSON.stringify(edited);
      return end.call(response.setHeader("Content-Length", Buffer.byteLength(text)), text);
    };
    next();
  });
}

/** Sets fields in each successful JSON body. An undefined one is left out. */
export function setFields(test, fields) {
  return editBody(test, (body) => ({ ...body, ...fields }));
}

/** Shows a sign-in page, with oidc-provider's fields, before the issuer has looked at the authorization request. */
export function signInFirst(request, response, next) {
  if (request.path === "/sign-in") return response.cookie("user", "alice").redirect(303, `/authorize?${new URLSearchParams(request.query)}`);
  if (request.path !== "/authorize" || request.get("Cookie")?.includes("user=")) return next();
  response.send(`<form method="post" action="/sign-in?${new URLSearchParams(request.query)}"><input type="hidden" name="prompt" value="login"><button>Sign-in</button></form>`);
}
