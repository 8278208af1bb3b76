import { api } from "./api.js";

const MOST_EVENTS = 2000;

/**
 * The connection to the stack. It dispatches "events" when the trace changes, "status" when the
 * connection does, and "started" when it meets a stack that it has not seen, as after a restart.
 */
class Live extends EventTarget {
  /** @type {Info | undefined} */ info;
  /** @type {TraceEvent[]} */ events = [];
  connected = false;
  /** @type {EventSource | undefined} */ #stream;
  #retry = 0;

  start() {
    // A browser allows six connections to a host, so a hidden tab gives up its stream.
    document.addEventListener("visibilitychange", () => (document.hidden ? this.#stream?.close() : this.#connect()));
    this.#connect();
  }

  async #connect() {
    clearTimeout(this.#retry);
    try {
      /** @type {Info} */
      const info = await api("GET", "/info");
      if (info.instance !== this.info?.instance) {
        this.info = info;
        this.events = [];
        this.dispatchEvent(new Event("started"));
      }
    } catch {
      this.#lost();
      return;
    }
    this.#stream?.close();
    this.#stream = new EventSource(`${location.origin}/api/v1/events/stream?after=${this.events.at(-1)?.id ?? 0}`);
    this.#stream.onopen = () => this.#setConnected(true);
    this.#stream.onerror = () => this.#lost();
    this.#stream.onmessage = (message) => {
      if (this.events.push(JSON.parse(message.data)) > MOST_EVENTS) this.events.shift();
      this.dispatchEvent(new Event("events"));
    };
    // A reply that is a stream can fail after it has been sent here.
    this.#stream.addEventListener("amended", (message) => {
      const amended = JSON.parse(message.data);
      this.events = this.events.map((event) => (event.id === amended.id ? amended : event));
      this.dispatchEvent(new Event("events"));
    });
  }

  #lost() {
    this.#stream?.close();
    this.#setConnected(false);
    this.#retry = setTimeout(() => this.#connect(), 1000);
  }

  /** @param {boolean} connected */
  #setConnected(connected) {
    this.connected = connected;
    this.dispatchEvent(new Event("status"));
  }
}

export const live = new Live();
