// Preloaded into a third-party server that would listen on every address: it gets a free loopback port, and says which.
// Nor can it connect to any other host.
import { Server, Socket } from "node:net";

const { listen } = Server.prototype;
Server.prototype.listen = function (...args) {
  this.once("listening", () => console.log(JSON.stringify({ url: `http://127.0.0.1:${this.address().port}` })));
  return listen.call(this, 0, "127.0.0.1", args.find((arg) => typeof arg === "function"));
};

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const [target, second] = args.flat(); // net.connect passes its arguments as one list
  const host = target.host ?? (typeof second === "string" ? second : "localhost");
  if (["localhost", "127.0.0.1", "::1"].includes(host)) return connect.apply(this, args);
  process.nextTick(() => this.destroy(new Error(`${host} is not on loopback`)));
  return this;
};
