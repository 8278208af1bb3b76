-- Times are Unix milliseconds. Codes, refresh tokens and client secrets are SHA-256 hashes.

CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;

CREATE TABLE signing_keys (
    seq        INTEGER PRIMARY KEY,
    id         TEXT NOT NULL UNIQUE,
    algorithm  TEXT NOT NULL,
    pkcs8      BLOB NOT NULL,
    created_at INTEGER NOT NULL
) STRICT;

CREATE TABLE clients (
    seq         INTEGER PRIMARY KEY,
    id          TEXT NOT NULL UNIQUE,
    secret_hash TEXT NOT NULL,
    metadata    TEXT NOT NULL,
    created_at  INTEGER NOT NULL
) STRICT;

-- client_id has no foreign key: clients from the config file and from metadata documents have no row.
CREATE TABLE grants (
    id         TEXT PRIMARY KEY,
    client_id  TEXT NOT NULL,
    subject    TEXT NOT NULL,
    resource   TEXT NOT NULL,
    scope      TEXT NOT NULL,
    auth_time  INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    revoked    INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX grants_by_consent ON grants (client_id, subject, resource, scope, expires_at) WHERE NOT revoked;
CREATE INDEX grants_by_expiry ON grants (expires_at);

-- A spent code or refresh token stays until it expires, so that its reuse is recognised.
CREATE TABLE codes (
    hash         TEXT PRIMARY KEY,
    grant_id     TEXT NOT NULL REFERENCES grants ON DELETE CASCADE,
    redirect_uri TEXT NOT NULL,
    challenge    TEXT NOT NULL,
    nonce        TEXT NOT NULL,
    expires_at   INTEGER NOT NULL,
    spent_at     INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX codes_by_grant ON codes (grant_id);
CREATE INDEX codes_by_expiry ON codes (expires_at);

CREATE TABLE refresh_tokens (
    hash       TEXT PRIMARY KEY,
    grant_id   TEXT NOT NULL REFERENCES grants ON DELETE CASCADE,
    expires_at INTEGER NOT NULL,
    spent_at   INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX refresh_tokens_by_grant ON refresh_tokens (grant_id);
CREATE INDEX refresh_tokens_by_expiry ON refresh_tokens (expires_at);

-- Access tokens are JWTs, so only the revoked ones need a row.
CREATE TABLE revoked_tokens (
    id         TEXT PRIMARY KEY,
    expires_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX revoked_tokens_by_expiry ON revoked_tokens (expires_at);

CREATE TABLE used_assertions (
    client_id  TEXT NOT NULL,
    id         TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (client_id, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX used_assertions_by_expiry ON used_assertions (expires_at);

-- issuer is '' for the built-in authorization server, whose URL may change between runs.
CREATE TABLE gifts (
    id        INTEGER PRIMARY KEY AUTOINCREMENT,
    issuer    TEXT NOT NULL,
    subject   TEXT NOT NULL,
    title     TEXT NOT NULL,
    recipient TEXT NOT NULL,
    notes     TEXT NOT NULL
) STRICT;
CREATE INDEX gifts_by_owner ON gifts (issuer, subject, id);

-- A running count, so that checking the limit does not walk a user's gifts.
CREATE TABLE gift_counts (
    issuer  TEXT NOT NULL,
    subject TEXT NOT NULL,
    gifts   INTEGER NOT NULL,
    PRIMARY KEY (issuer, subject)
) STRICT, WITHOUT ROWID;

CREATE TRIGGER count_added_gift AFTER INSERT ON gifts BEGIN
    INSERT INTO gift_counts VALUES (new.issuer, new.subject, 1) ON CONFLICT DO UPDATE SET gifts = gifts + 1;
END;

CREATE TRIGGER count_deleted_gift AFTER DELETE ON gifts BEGIN
    UPDATE gift_counts SET gifts = gifts - 1 WHERE issuer = old.issuer AND subject = old.subject;
END;
