/// <reference lib="esnext.disposable" />

/**
 * Starts an authlab of the test's own, on free loopback ports and with a temporary database.
 * It ignores AUTHLAB_* variables, and ends with this process at the latest.
 */
export function start(options?: Options): Promise<Lab>;

/** A number of seconds, or text such as "90s" or "15m". */
export type Duration = number | string;

/** Each option is the flag or config-file key of the same name. */
export interface Options {
  /** A user who approves every request, so that a client's whole flow runs with no browser. */
  autoApprove?: string;
  /** ES256 unless told otherwise, because an RSA key is slow to make. */
  algorithm?: "RS256" | "ES256" | "EdDSA";
  /** "JWT" is for server libraries that refuse "at+jwt". */
  tokenTyp?: "at+jwt" | "JWT";
  tokenTtl?: Duration;
  refreshTtl?: Duration;
  refreshGrace?: Duration;
  verify?: "jwt" | "introspect";
  scopeChallenge?: "403" | "401" | "tool-result";
  initialScopes?: string[];
  lazyAuth?: boolean;
  dpop?: "optional" | "required" | "nonce";
  enterprise?: boolean;
  strict?: boolean;
  cimd?: boolean;
  /** Faults that are on from the start. Each is a name, or NAME=N for N times. */
  faults?: string[];

  /** A user's claims go into their access tokens, ID tokens and userinfo. */
  users?: { name: string; password?: string; fullName?: string; email?: string; claims?: Record<string, unknown> }[];
  clients?: {
    id: string;
    name?: string;
    secret?: string;
    redirectUris?: string[];
    grantTypes?: string[];
    jwks?: object;
    jwksUri?: string;
    /** These go into the client's own tokens, those of client credentials. */
    claims?: Record<string, unknown>;
  }[];
  /** Client ID metadata documents that are used without being fetched. */
  clientDocuments?: object[];
  enterprisePolicy?: { users?: string[]; clients?: string[]; scopes: string[] }[];
  /** Other servers to issue tokens for. The first scope is the default; a record gives each its words on the consent page. */
  resources?: { id: string; name?: string; scopes: string[] | Record<string, string> }[];

  /** A Streamable HTTP server to protect in place of GiftGenius. */
  upstream?: string;
  /** Sent to it with each request. Each is "Name: value". */
  upstreamHeaders?: string[];
  /** A stdio server, with its arguments, to protect in place of GiftGenius. */
  command?: string[];
  /** The scopes that its tools need. Any other tool needs mcp:tools. */
  toolScopes?: Record<string, string[]>;
  externalIssuer?: string;
  audiences?: string[];
  introspectClientId?: string;
  introspectClientSecret?: string;
  introspectUrl?: string;
  scopePrefix?: string;
  /** A file of certificates to trust in all that the lab fetches. */
  caCert?: string;

  /** A SQLite file to keep, in place of the temporary one. */
  db?: string;
  mcpPort?: number;
  authPort?: number;
  consolePort?: number;
  listen?: string;
  /** Sets both resourceId and issuer, for one tunnel to the MCP port. */
  publicUrl?: string;
  resourceId?: string;
  issuer?: string;
  allowHosts?: string[];
  allowOrigins?: string[];
  insecurePublic?: boolean;
  consoleToken?: string;
  tlsCert?: string;
  tlsKey?: string;
}

/** A running authlab. A method that the lab refuses rejects with the reason. */
export interface Lab extends AsyncDisposable {
  readonly mcpUrl: string;
  /** The two listeners on this machine, which differ from the public URLs under `resourceId` and `issuer`. */
  readonly localMcpUrl: string;
  readonly localAuthUrl?: string;
  /** The audience of the tokens, and a URL that every client can connect to. */
  readonly resourceId: string;
  readonly issuer: string;
  readonly consoleUrl: string;

  /** An access token for a user, alice by default, with these scopes or else the default one. */
  token(user?: string, ...scopes: string[]): Promise<string>;
  /** An access token with any claims, lifetime or defect. */
  mint(token?: Token): Promise<string>;
  /** A connected MCP client that sends such a token. */
  session(user?: string, ...scopes: string[]): Promise<Session>;

  /** Turns a fault on for the next replies that it applies to, or with no times until it is cleared. */
  fault(name: string, times?: number): Promise<void>;
  clearFault(name: string): Promise<void>;
  /** Every access token issued so far now gets a 401. Refresh tokens go on working. */
  expireTokens(): Promise<void>;
  /** Starts signing with a new key. The old one stays published. */
  rotateKey(): Promise<void>;
  /** Returns the lab to its seeded state. */
  reset(): Promise<void>;
  /** The exchanges so far, oldest first. */
  events(): Promise<Event[]>;

  /** Stops the lab, and waits until it has. It may be called more than once. */
  close(): Promise<void>;
}

export interface Token {
  user?: string;
  /** An empty list gives a token with no scope. */
  scopes?: string[];
  resource?: string;
  ttl?: Duration;
  /** These replace the token's own, and null removes one. */
  claims?: Record<string, unknown>;
  defect?: "expired" | "not-yet-valid" | "wrong-audience" | "wrong-issuer" | "bad-signature" | "alg-none" | "unknown-key";
}

/** A request that is refused rejects with an error that has the HTTP `status`, or the JSON-RPC `code`. */
export interface Session {
  listTools(): Promise<{ tools: { name: string; description?: string; inputSchema: object }[] }>;
  callTool(name: string, args?: object): Promise<{ content: { type: string; text?: string }[]; structuredContent?: unknown; isError?: boolean }>;
  request(method: string, params?: object): Promise<unknown>;
}

/** One exchange with either server. Events with the same flow belong to one client. */
export interface Event {
  id: number;
  flow: number;
  method: string;
  path: string;
  status: number;
  findings: Finding[];
}

/** Why a request was refused, or what was odd about it. */
export interface Finding {
  code: string;
  level: "error" | "note";
  summary: string;
  expected: string;
  got: string;
  fix: string;
}
