import { binary, startProcess } from "./authlab.js";
import { startSite } from "./matrix/site.js";

/**
 * Starts a site of the matrix behind `authlab watch`.
 * @param {(string|object)[]} switches as for startSite
 * @param {{watched?: string[], published?: string[]}} halves which of "server" and "issuer" are watched, and which of those publish the watched URL
 */
export async function startWatchedSite(t, switches, { watched = ["server", "issuer"], published = watched } = {}) {
  let watch;
  const front = async (direct) => {
    const targets = [...new Set(watched.map((half) => direct[half]))];
    watch = await startProcess(t, binary, ["watch", "--log-format=json", "--quiet", "--console-port=0", ...targets.map((target) => `0=${target}`)]);
    return Object.fromEntries(published.map((half) => [half, watch.watching[targets.indexOf(direct[half])].url]));
  };
  const site = await startSite(t, ...switches, { front });
  watch.get = async (path) => (await fetch(`${watch.console_url}/api/v1${path}`)).json();
  watch.events = async () => (await watch.get("/events")).events;
  /** Each finding as "level party code", once. */
  watch.findings = async () => [...new Set((await watch.events()).flatMap((event) => event.findings.map((f) => `${f.level} ${f.party} ${f.code}`)))];
  return { site, watch };
}
