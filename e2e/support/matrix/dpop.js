// RFC 9449 at the MCP server, which the SDK's guard does not speak: a proven request goes on to it as a Bearer one.
import { createHash } from "node:crypto";
import { calculateJwkThumbprint, decodeJwt, EmbeddedJWK, jwtVerify } from "jose";

async function isProven(request, token, url, seen) {
  const { payload, protectedHeader } = await jwtVerify(request.get("DPoP"), EmbeddedJWK, { typ: "dpop+jwt", maxTokenAge: 60, clockTolerance: 5, requiredClaims: ["jti"] });
  const fresh = !seen.has(payload.jti);
  seen.add(payload.jti);
  const fits = payload.htm === request.method && payload.htu === new URL(url).href && payload.ath === createHash("sha256").update(token).digest("base64url");
  return fresh && fits && decodeJwt(token).cnf?.jkt === (await calculateJwkThumbprint(protectedHeader.jwk));
}

async function isBound(token) {
  return "cnf" in decodeJwt(token);
}

export function checkProofs({ url, settings }, metadataUrl) {
  const seen = new Set();
  return async (request, response, next) => {
    const [scheme, token] = request.get("Authorization")?.split(" ") ?? [];
    const refuse = (error) => {
      const challenge = `DPoP ${error ? `error="${error}", ` : ""}algs="ES256", scope="${settings.scopes[0]}", resource_metadata="${metadataUrl}"`;
      response.status(401).set("WWW-Authenticate", challenge).json({ error: error ?? "unauthorized" });
    };
    if (scheme === "DPoP") {
      if (!(await isProven(request, token, url, seen).catch(() => false))) return refuse("invalid_dpop_proof");
      request.headers.authorization = `Bearer ${token}`;
    } else if (settings.dpop === "required" || (await isBound(token).catch(() => false))) {
      return refuse(token && "invalid_token");
    }
    next();
  };
}
