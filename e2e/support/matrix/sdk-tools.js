import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { CallToolRequestSchema, ErrorCode, ListToolsRequestSchema, McpError } from "@modelcontextprotocol/sdk/types.js";

export const defaults = {
  pageSize: Infinity,
  /** Whether list_notes, which takes no argument, is marked read-only. */
  marksReadOnly: true,
  /** Adds find_notes, last in the list, which believes its user_id argument. */
  trustsUserArgument: false,
};

function toolsOf({ scopes, marksReadOnly, trustsUserArgument }) {
  const tool = (name, readOnlyHint, scope, required, run) => ({
    name,
    annotations: { readOnlyHint },
    inputSchema: { type: "object", properties: Object.fromEntries(required.map((argument) => [argument, { type: "string" }])), required },
    _meta: { securitySchemes: [{ type: "oauth2", scopes: [scope] }] },
    run,
  });
  return [
    tool("add_note", false, scopes[1], ["text"], (user) => `Added a note for ${user}`),
    // This owner is a repository's, and does not say who is calling.
    tool("get_repo", true, scopes[0], ["owner", "repo"], (_, { owner, repo }) => `The repository ${owner}/${repo}`),
    tool("list_notes", marksReadOnly, scopes[0], [], (user) => `The notes of ${user}`),
    ...(trustsUserArgument ? [tool("find_notes", true, scopes[0], ["user_id"], (user, { user_id }) => `The notes of ${user_id ?? user}`)] : []),
  ];
}

/** Returns an MCP server for one session, which `owner` opened, or for one request. */
export function newNotesServer({ settings, called }, owner) {
  const tools = toolsOf(settings);
  const server = new Server({ name: "notes", version: "1" }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, ({ params }) => {
    const start = Number(params?.cursor ?? 0);
    const end = start + settings.pageSize;
    return { tools: tools.slice(start, end), ...(end < tools.length && { nextCursor: String(end) }) };
  });
  server.setRequestHandler(CallToolRequestSchema, ({ params }, { authInfo }) => {
    const tool = tools.find(({ name }) => name === params.name);
    if (!tool) throw new McpError(ErrorCode.InvalidParams, `Unknown tool ${params.name}`);
    called.push(tool.name);
    return { content: [{ type: "text", text: tool.run(authInfo?.extra.user ?? owner, params.arguments ?? {}) }] };
  });
  return server;
}
