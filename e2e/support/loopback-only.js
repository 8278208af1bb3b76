// Preloaded into a third-party server that would listen on every address: it gets a free loopback port, and says which.
import { Server } from "node:net";

const listen = Server.prototype.listen;
Server.prototype.listen = function (...args) {
  this.once("listening", () => console.log(JSON.stringify({ url: `http://127.0.0.1:${this.address().port}` })));
  return listen.call(this, 0, "127.0.0.1", args.find((arg) => typeof arg === "function"));
};
