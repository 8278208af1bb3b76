# Run with: authlab --config docs/authlab.example.yaml
# Any flag of "authlab serve" can be a key. Paths are relative to this file.
token-ttl: 5m
alg: ES256
allow-origin:
  - https://inspector.example
cimd: true

# Added to alice and bob. One with the same name replaces the demo user.
users:
  - name: carol
    password: correct horse battery staple
    full-name: Carol Example
    email: carol@example.com
    claims:
      roles: [admin]

# Clients that need not register. A secret, jwks or jwks-uri makes one confidential.
clients:
  - id: my-app
    name: My app
    redirect-uris:
      - http://localhost/callback
  - id: notes-server
    secret: change-me
    grant-types: [client_credentials]

# Other servers to issue tokens for. The first scope is the default.
resources:
  - id: http://localhost:8080/mcp
    name: Notes
    scopes:
      notes:read: Read your notes
      notes:write: Change your notes

# Client ID metadata documents that are used without being fetched. They need cimd.
client-documents:
  - client_id: https://app.example/client.json
    client_name: Example app
    redirect_uris:
      - http://127.0.0.1/callback

# With "enterprise: true": who may have which scopes from the identity provider. With no rules, everyone may have all.
# enterprise-policy:
#   - scopes: [gifts:read]
#   - {users: [alice], clients: [demo-service], scopes: [gifts:write]}
