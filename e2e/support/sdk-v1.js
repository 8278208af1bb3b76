import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { connect } from "./provider.js";

export function connectV1(t, url) {
  return connect(t, { Client, StreamableHTTPClientTransport, UnauthorizedError }, url, (transport, answer) => transport.finishAuth(answer.get("code")));
}
