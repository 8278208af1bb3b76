// A mutation is one change to one reply of the matrix's healthy site. The list is made from what that site really sends.
import assert from "node:assert/strict";
import { closedPort } from "./matrix/closed-port.js";
import { runSdks } from "./matrix/sdks.js";
import { startSite } from "./matrix/site.js";
import { answer, editBody, editCallback, editChallenge, PATHS } from "./matrix/tamper.js";

const isUrl = (value) => typeof value === "string" && value.startsWith("http://");
const holdsUrls = (value) => [value].flat().some(isUrl);
const hasLength = (value) => value.length !== undefined;
const eachUrl = (edit) => ({ fits: holdsUrls, change: (value) => (Array.isArray(value) ? value.map(edit) : edit(value)) });

/** Each gives the new value, or undefined to leave it out. `fits` picks the values that it makes sense for. */
const CHANGES = {
  missing: { change: () => undefined },
  null: { change: () => null },
  mistyped: { change: (value) => (typeof value === "string" ? 42 : [value].flat().join(" ")) },
  empty: { fits: hasLength, change: (value) => value.slice(0, 0) },
  relative: eachUrl((url) => new URL(url).pathname),
  "other-path": eachUrl((url) => new URL("/other", url).href),
  "other-port": eachUrl((url) => url.replace(/:\d+/, `:${closedPort}`)),
  "other-slash": eachUrl((url) => (url.endsWith("/") ? url.slice(0, -1) : `${url}/`)),
};

const PAGE = "<!doctype html><title>Welcome</title><h1>Welcome</h1>";
const REPLACEMENTS = { 404: [404], 500: [500, { error: "server_error" }], page: [200, PAGE] };

const present = (members) => Object.entries(members).filter(([, value]) => value !== undefined);

function editChallengeMembers(edit) {
  return editChallenge((challenge, response) => {
    if (response.statusCode !== 401) return challenge;
    const members = Object.fromEntries([...challenge.matchAll(/(\w+)="(.*?)"/g)].map(([, name, value]) => [name, value]));
    return `Bearer ${present(edit(members)).map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(", ")}`;
  });
}

function editCallbackMembers(edit) {
  return editCallback((query) => {
    for (const [name, value] of Object.entries(edit(Object.fromEntries(query)))) {
      if (value === undefined) query.delete(name);
      else query.set(name, value);
    }
  });
}

const lacksToken = (request) => request.path === "/mcp" && !request.get("Authorization");
const json = (requests) => ({ requests, editMembers: (edit) => editBody(requests, edit) });

/** The replies of the flow. `requests` picks the requests that get one, and `editMembers(edit)` returns middleware. */
const REPLIES = {
  challenge: { sender: "server", requests: lacksToken, editMembers: editChallengeMembers },
  "resource-metadata": { sender: "server", ...json(PATHS.resourceMetadata) },
  "issuer-metadata": { sender: "issuer", ...json(PATHS.issuerMetadata) },
  registration: { sender: "issuer", ...json(PATHS.register) },
  redirect: { sender: "issuer", requests: PATHS.authorize, editMembers: editCallbackMembers },
  token: { sender: "issuer", ...json(PATHS.token) },
};

const BEFORE = { server: "beforeServer", issuer: "beforeIssuer" };

/** Returns each reply's members, as the three SDKs get them from a healthy site. */
async function recordMembers() {
  const [members, settings, cleanups] = [{}, { beforeServer: [], beforeIssuer: [] }, []];
  for (const [reply, { sender, editMembers }] of Object.entries(REPLIES)) {
    settings[BEFORE[sender]].push(
      editMembers((sent) => {
        members[reply] = { ...members[reply], ...sent };
        return sent;
      }),
    );
  }
  const scope = { after: (cleanup) => cleanups.push(cleanup) };
  try {
    const outcomes = await runSdks(scope, (await startSite(scope, settings)).url);
    for (const [sdk, { status, error }] of Object.entries(outcomes)) assert.equal(status, "connects", `${sdk} on the healthy site: ${error}`);
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
  return members;
}

function* mutationsOf(reply, members) {
  const { sender, requests, editMembers } = REPLIES[reply];
  const mutation = (field, change, middleware) => {
    const name = `${reply}${field ? `.${field}` : ""} ${change}`;
    return { name, reply, field, change, sender, settings: { [BEFORE[sender]]: [middleware] } };
  };
  for (const [field, value] of Object.entries(members)) {
    for (const [name, { fits = () => true, change }] of Object.entries(CHANGES)) {
      // A reply that would not have had the member, such as a redirect to a client that sent no state, stays as it is.
      const edit = (sent) => (field in sent ? { ...sent, [field]: change(sent[field]) } : sent);
      if (fits(value)) yield mutation(field, name, editMembers(edit));
    }
  }
  for (const [name, [status, body]] of Object.entries(REPLACEMENTS)) yield mutation(undefined, name, answer(requests, status, body));
}

/**
 * @typedef {object} Mutation
 * @property {string} name such as "token.expires_in null" or "token 500"
 * @property {string} reply a key of REPLIES
 * @property {string} [field] the changed member or parameter; none if the whole reply is replaced
 * @property {string} change a key of CHANGES or REPLACEMENTS
 * @property {"server"|"issuer"} sender
 * @property {object} settings a switch for startSite or startWatchedSite. A new site for each also resets the rate limits.
 */

/** @returns {Promise<Mutation[]>} */
export async function listMutations() {
  const members = await recordMembers();
  return Object.keys(REPLIES).flatMap((reply) => [...mutationsOf(reply, members[reply])]);
}
