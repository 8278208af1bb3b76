import { poll } from "./api.js";
import { doctorPage } from "./doctor.js";
import { byId, fill, h, messageOf } from "./dom.js";
import { examPage } from "./exam.js";
import { faultsPage, loadFaults } from "./faults.js";
import { keepCallback, learnPage } from "./learn.js";
import { live } from "./live.js";
import { startPage } from "./start.js";
import { statePage } from "./state.js";
import { tokenPage } from "./token.js";
import { tracePage } from "./trace.js";

/** @type {Map<string, (context: PageContext) => HTMLElement | Promise<HTMLElement>>} */
const pages = new Map(
  Object.entries({
    start: startPage, state: statePage, exam: examPage, faults: faultsPage, doctor: doctorPage, token: tokenPage, trace: tracePage, learn: learnPage,
  }),
);

let leaving = new AbortController();

async function show() {
  if (!live.info) return;
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [asked, section = ""] = location.hash.slice(1).split("/");
  const name = live.info.watching ? "trace" : pages.has(asked) ? asked : "start";
  for (const job of document.querySelectorAll(".bar nav > *")) {
    job.toggleAttribute("hidden", !!live.info.watching && !job.querySelector('a[href="#trace"]'));
  }
  for (const link of document.querySelectorAll(".bar nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${name}` ? "page" : null;
  }
  document.title = `${name[0].toUpperCase()}${name.slice(1)} · authlab`;
  let content;
  try {
    content = await pages.get(name)?.({ info: live.info, section, signal });
  } catch (error) {
    content = h("p", { class: "notice bad" }, messageOf(error));
  }
  if (!signal.aborted) fill(byId("page"), content);
}

function setUpTheme() {
  const root = document.documentElement;
  const isDark = () => (root.dataset.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light")) === "dark";
  const label = () => fill(byId("theme"), isDark() ? "Light theme" : "Dark theme");
  const saved = localStorage.getItem("theme");
  if (saved) root.dataset.theme = saved;
  label();
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", label);
  byId("theme").addEventListener("click", () => {
    root.dataset.theme = isDark() ? "light" : "dark";
    localStorage.setItem("theme", root.dataset.theme);
    label();
  });
}

setUpTheme();
keepCallback();
byId("skip").addEventListener("click", () => byId("page").focus());
addEventListener("hashchange", async () => {
  await show();
  scrollTo(0, 0);
});
live.addEventListener("started", show);
live.addEventListener("status", () => {
  byId("connection").className = `chip ${live.connected ? "good" : "bad"}`;
  fill(byId("connection"), live.connected ? "Live" : "Reconnecting");
});
live.start();
poll(async () => {
  if (live.connected && live.info && !live.info.watching) await loadFaults();
});
