import { once } from "node:events";
import { connect, createServer } from "node:net";

const server = createServer((socket) => socket.unref()).listen(0, "127.0.0.1").unref();
await once(server, "listening");
const socket = connect({ host: "127.0.0.1", port: server.address().port, localAddress: "127.0.0.1" });
await once(socket, "connect");

/** A loopback port that refuses connections, and that no other program can take: our own end of an open connection. */
export const closedPort = socket.unref().localPort;
