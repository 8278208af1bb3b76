import { once } from "node:events";
import { createServer } from "node:http";

/** Listens on a free loopback port until the test ends. The handler may be added later, once the URL is known. */
export async function serve(t, handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}
