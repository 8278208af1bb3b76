// The peer for tokens: oidc-provider, issuing JWT access tokens by client credentials.
import { newProvider } from "../support/oidc-provider.js";

const [port, alg] = process.argv.slice(2);
const provider = await newProvider({ issuer: `http://127.0.0.1:${port}`, clientId: "demo-service", alg });
provider.listen(Number(port), "127.0.0.1");
