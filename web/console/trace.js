import { api, poll } from "./api.js";
import { detailView } from "./detail.js";
import { arrow, failed, laneHeads, lanesOf } from "./diagram.js";
import { button, fill, h, messageOf, reconcile } from "./dom.js";
import { live } from "./live.js";
import { chip, pageHead, partyChip } from "./parts.js";

const MOST_SHOWN = 300;

/**
 * Says what a flow that has not finished is waiting for, or why it seems to have stopped.
 * @param {Flow} flow
 */
function standing({ stall, waiting }) {
  if (stall) return h("p", { class: "notice warn" }, h("strong", {}, `Stalled. ${stall.summary} `), partyChip(stall), " ", stall.fix);
  return waiting && h("p", { class: "waiting muted" }, `Waiting for ${waiting.expected}.`);
}

class TraceView {
  /** @type {Map<number, Flow>} */ flows = new Map();
  /** @type {Map<number, HTMLElement>} */ rows = new Map();
  /** @type {Map<number, {element: HTMLElement, head: HTMLElement, stall: HTMLElement, drawn: string}>} */ sections = new Map();
  selected = 0;
  /** The exchange to scroll to, once it is drawn. */
  wanted = 0;
  drawTimer = 0;

  flowFilter = h("select", { "aria-label": "Flow" }, h("option", { value: "" }, "All flows"));
  failuresOnly = h("input", { type: "checkbox" });
  list = h("div", { class: "flows" });
  empty = h("div", { class: "empty" });
  scroller = h("div", { class: "diagram card" }, this.list, this.empty);
  detail = h("section", { class: "detail card", "aria-label": "The selected exchange", tabindex: "-1" });

  /** @param {PageContext} context */
  constructor({ info, section, signal }) {
    this.watching = info.watching;
    this.lanes = lanesOf(info);
    this.scroller.prepend(laneHeads(this.lanes));
    this.scroller.style.setProperty("--lanes", String(this.lanes.length));
    this.flowFilter.addEventListener("change", () => this.draw());
    this.failuresOnly.addEventListener("change", () => this.draw());
    this.list.addEventListener("keydown", (event) => this.moveByKey(event));
    live.addEventListener("events", () => this.drawSoon(), { signal });
    poll(() => this.loadFlows(), signal);
    this.clearDetail();
    // #trace/ID opens that exchange.
    if (/^[1-9]\d*$/.test(section)) this.select(Number(section));
    this.wanted = this.selected;
    this.draw();
  }

  clearDetail() {
    const hint = "Pick an arrow to see the request and the reply, what each parameter means, the token, and what was checked.";
    fill(this.detail, h("div", { class: "empty" }, h("p", { class: "muted" }, hint)));
  }

  async loadFlows() {
    if (!live.connected) return;
    const newest = live.events.at(-1)?.id ?? 0;
    /** @type {{flows: Flow[]}} */
    const { flows } = await api("GET", "/flows");
    this.flows = new Map(flows.map((flow) => [flow.id, flow]));
    const heirs = new Map(flows.flatMap((flow) => (flow.absorbed ?? []).map((id) => [id, flow.id])));
    for (const event of live.events) event.flow = heirs.get(event.flow) ?? event.flow;
    // A flow that the server has dropped, or lost in a reset, goes from here too.
    live.events = live.events.filter((event) => event.id > newest || this.flows.has(event.flow));
    this.drawFilter();
    this.draw();
  }

  drawFilter() {
    const [all, ...old] = this.flowFilter.options;
    const byValue = new Map(old.map((option) => [option.value, option]));
    const options = [...this.flows.values()].map((flow) => {
      const option = byValue.get(String(flow.id)) ?? h("option", { value: String(flow.id) });
      const text = `Flow ${flow.id}: ${flow.name.slice(0, 40)}`;
      if (option.textContent !== text) option.textContent = text;
      return option;
    });
    reconcile(this.flowFilter, [all, ...options]);
  }

  drawSoon() {
    this.drawTimer ||= setTimeout(async () => {
      await this.loadFlows().catch(() => this.draw());
      this.drawTimer = 0;
    }, 80);
  }

  draw() {
    const atEnd = this.scroller.scrollHeight - this.scroller.scrollTop - this.scroller.clientHeight < 40;
    const stalledAt = (/** @type {TraceEvent} */ event) => this.flows.get(event.flow)?.stall?.event === event.id;
    const matching = live.events.filter(
      (event) => [String(event.flow), ""].includes(this.flowFilter.value) && (!this.failuresOnly.checked || failed(event) || stalledAt(event)),
    );
    const shown = matching.slice(-MOST_SHOWN);
    for (const event of shown) if (failed(event) && !this.rows.get(event.id)?.classList.contains("bad")) this.rows.delete(event.id);
    this.rows = new Map(shown.map((event) => [event.id, this.rows.get(event.id) ?? this.newRow(event)]));
    const byFlow = Map.groupBy(shown, (event) => event.flow);
    for (const id of this.sections.keys()) if (!byFlow.has(id)) this.sections.delete(id);
    reconcile(this.list, [...byFlow].map(([id, events]) => this.drawFlow(id, events)));
    this.drawFooter(matching.length);
    if (atEnd) this.scroller.scrollTop = this.scroller.scrollHeight;
    this.reveal();
  }

  reveal() {
    const event = live.events.find((other) => other.id === this.wanted);
    const row = this.rows.get(this.wanted);
    if (row?.isConnected) {
      row.scrollIntoView({ block: "nearest" });
      this.wanted = 0;
    } else if (event && !row && this.flows.has(event.flow) && this.flowFilter.value === "") {
      // It is older than those that are drawn.
      this.flowFilter.value = String(event.flow);
      this.draw();
    }
  }

  /**
   * @param {number} id
   * @param {TraceEvent[]} events
   */
  drawFlow(id, events) {
    const section = this.sections.get(id) ?? { element: h("section", { class: "flow" }), head: h("h2"), stall: h("div"), drawn: "none" };
    this.sections.set(id, section);
    const flow = this.flows.get(id);
    if (section.drawn !== JSON.stringify(flow)) {
      section.drawn = JSON.stringify(flow);
      fill(section.head, chip(`Flow ${id}`), h("bdi", {}, flow?.name), flow?.user && h("span", { class: "muted" }, "as ", h("bdi", {}, flow.user)));
      fill(section.stall, flow && standing(flow));
    }
    reconcile(section.element, [section.head, ...events.flatMap((event) => this.rows.get(event.id) ?? []), section.stall]);
    return section.element;
  }

  /** @param {number} matching */
  drawFooter(matching) {
    const kind = matching > MOST_SHOWN ? "many" : matching > 0 ? "some" : live.events.length > 0 ? "filtered" : "none";
    if (this.empty.dataset.kind === kind) return;
    this.empty.dataset.kind = kind;
    this.empty.hidden = kind === "some";
    const messages = {
      some: [],
      many: [h("p", { class: "muted" }, `Only the newest ${MOST_SHOWN} exchanges are drawn. Pick a flow to see earlier ones.`)],
      filtered: [h("p", { class: "muted" }, "Nothing matches this filter.")],
      none: [
        h("h2", {}, "Nothing has called yet"),
        h("p", { class: "muted" }, "Each request to either server appears here as it happens."),
        this.watching
          ? h("p", { class: "muted" }, `Give each server its watched URL as its public URL, and connect your client to ${this.watching[0].public_url ?? this.watching[0].url} plus the MCP path.`)
          : h("div", { class: "tools" }, h("a", { class: "button primary", href: "#learn" }, "Make some in Learn"), h("a", { class: "button", href: "#start" }, "Connect a client")),
      ],
    };
    fill(this.empty, messages[kind]);
  }

  /** @param {TraceEvent} event */
  newRow(event) {
    const row = arrow(event, this.lanes);
    row.ariaCurrent = event.id === this.selected ? "true" : null;
    row.addEventListener("click", async () => {
      await this.select(event.id);
      // On a narrow screen the detail is below the diagram.
      if (this.detail.offsetLeft === this.scroller.offsetLeft) this.detail.scrollIntoView();
    });
    return row;
  }

  /** @param {number} id */
  async select(id) {
    this.selected = id;
    for (const [other, row] of this.rows) row.ariaCurrent = other === id ? "true" : null;
    const view = await api("GET", `/events/${id}`).then(detailView, (error) => [h("p", { class: "notice warn" }, messageOf(error))]);
    if (this.selected !== id) return;
    fill(this.detail, view);
    this.detail.scrollTop = 0;
  }

  /** @param {KeyboardEvent} event */
  moveByKey(event) {
    const rows = [...this.list.querySelectorAll("button")];
    const at = rows.findIndex((row) => row === document.activeElement);
    const next = { ArrowDown: rows[at + 1], ArrowUp: rows[at - 1], Home: rows[0], End: rows.at(-1) }[event.key];
    if (event.key === "ArrowRight") this.detail.focus();
    if (!next) return;
    event.preventDefault();
    next.focus();
    this.select(Number(next.dataset.event));
  }

  async clear() {
    await api("DELETE", "/events");
    this.clearDetail();
    await this.loadFlows();
  }
}

/** @param {PageContext} context */
export function tracePage(context) {
  const view = new TraceView(context);
  return h(
    "div",
    { class: "stack trace" },
    pageHead(
      "Trace",
      view.watching ? view.watching.map(({ url, target }) => `${new URL(url).port} → ${new URL(target).host}`).join(", ") : "Every message to the servers, live.",
      view.flowFilter,
      h("label", { class: "inline" }, view.failuresOnly, "Failures only"),
      h("a", { class: "button", href: "/api/v1/events.har", download: true, title: "Tokens, codes and secrets are redacted" }, "Export HAR"),
      button("Clear", () => view.clear()),
    ),
    h("div", { class: "trace-panes" }, view.scroller, view.detail),
  );
}
