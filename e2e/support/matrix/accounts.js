// The clients that the matrix's own issuers know beforehand. Loopback callbacks may use any port.
export const CALLBACKS = ["http://127.0.0.1/callback", "http://localhost/callback"];
export const PUBLIC_CLIENT = { id: "notes-app" };
export const CONFIDENTIAL_CLIENT = { id: "notes-service", secret: "a-secret-of-the-notes-service" };
