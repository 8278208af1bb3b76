// Runs the exam with a TypeScript SDK: node exam-client.js v1|v2|dpop|enterprise|extensions URL
// It adds only what the SDKs leave to an application: storage, the browser, the state, and a bound on sign-ins.
import { randomInt, randomUUID } from "node:crypto";
import { MemoryProvider } from "./provider.js";

const [kind, url] = process.argv.slice(2);
const sdk =
  kind === "v1"
    ? {
        ...(await import("@modelcontextprotocol/sdk/client/auth.js")),
        ...(await import("@modelcontextprotocol/sdk/client/index.js")),
        ...(await import("@modelcontextprotocol/sdk/client/streamableHttp.js")),
      }
    : await import("@modelcontextprotocol/client");

class Provider extends MemoryProvider {
  // Nothing listens there, but the exam runs a client with a fixed port again alone whenever it stops.
  redirectUrl = `http://localhost:${randomInt(49152, 65536)}/callback`;
  clientMetadata = { ...this.clientMetadata, redirect_uris: [this.redirectUrl] };
  state = () => (this.sentState = randomUUID());
  invalidateCredentials = (what) => void (what === "all" ? (this.saved = {}) : delete this.saved[what]);
}

async function employee() {
  const credentials = { clientId: "demo-service", clientSecret: "demo-secret" };
  const expectedIssuer = (await sdk.discoverOAuthProtectedResourceMetadata(url)).authorization_servers[0];
  const idpUrl = `${expectedIssuer}/idp`;
  const metadata = await sdk.discoverAuthorizationServerMetadata(idpUrl);
  const [clientInformation, browser] = [{ client_id: credentials.clientId, client_secret: credentials.clientSecret }, new MemoryProvider()];
  const { authorizationUrl, codeVerifier } = await sdk.startAuthorization(idpUrl, { metadata, clientInformation, redirectUrl: browser.redirectUrl, scope: "openid" });
  await browser.redirectToAuthorization(authorizationUrl);
  const { code: authorizationCode, iss } = Object.fromEntries(browser.answers[0]);
  const signedIn = await sdk.exchangeAuthorization(idpUrl, { metadata, clientInformation, authorizationCode, iss, codeVerifier, redirectUri: browser.redirectUrl });
  return new sdk.CrossAppAccessProvider({
    ...credentials,
    expectedIssuer,
    assertion: async ({ authorizationServerUrl: audience, resourceUrl: resource, scope }) =>
      (await sdk.discoverAndRequestJwtAuthGrant({ ...credentials, idpUrl, idToken: signedIn.id_token, audience, resource, scope })).jwtAuthGrant,
  });
}

async function service({ EXAM_CLIENT_ID: clientId, EXAM_CLIENT_SECRET: clientSecret, EXAM_CLIENT_KEY: privateKey }) {
  const expectedIssuer = (await sdk.discoverOAuthProtectedResourceMetadata(url)).authorization_servers[0];
  return privateKey
    ? new sdk.PrivateKeyJwtProvider({ clientId, privateKey, algorithm: "ES256", expectedIssuer })
    : new sdk.ClientCredentialsProvider({ clientId, clientSecret, expectedIssuer });
}

async function chooseProvider() {
  if (kind === "enterprise") return employee();
  if (kind !== "extensions") return new Provider();
  if (process.env.EXAM_CLIENT_ID) return service(process.env);
  return Object.assign(new Provider(), { clientMetadataUrl: "https://client.invalid/client.json" });
}

const authProvider = await chooseProvider();
if (kind === "dpop") {
  const session = await sdk.DpopSession.create();
  authProvider.dpop = () => session;
}
let transport;

/** Runs action, and finishes each sign-in that the SDK asks for on the way. */
async function signedIn(action, triesLeft = 3) {
  try {
    return await action();
  } catch (error) {
    if (!(error instanceof sdk.UnauthorizedError) || triesLeft === 0) throw error;
  }
  const answer = authProvider.answers.at(-1);
  if (answer.get("state") !== authProvider.sentState) throw new Error("the state is not ours");
  if (kind === "v1" && answer.has("error")) throw new Error(answer.get("error"));
  await transport.finishAuth(kind === "v1" ? answer.get("code") : answer);
  // It was needed to finish this sign-in. Kept longer, it would hide a change at the server.
  authProvider.invalidateCredentials("discovery");
  return signedIn(action, triesLeft - 1);
}

try {
  const client = await signedIn(async () => {
    const fresh = new sdk.Client({ name: "exam", version: "1" });
    await fresh.connect((transport = new sdk.StreamableHTTPClientTransport(new URL(url), { authProvider })));
    return fresh;
  });
  const { tools } = await signedIn(() => client.listTools());
  const { name } = tools.find((tool) => !tool.inputSchema.required?.length);
  await signedIn(() => client.callTool({ name, arguments: {} }));
  await client.close();
} catch (error) {
  console.error(`${error.name}: ${error.message}`);
  process.exit(1);
}
