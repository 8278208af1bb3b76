-- The thumbprint of the DPoP key that must sign the request that redeems the row, or '' if none need.
ALTER TABLE codes ADD COLUMN key_thumbprint TEXT NOT NULL DEFAULT '';
ALTER TABLE refresh_tokens ADD COLUMN key_thumbprint TEXT NOT NULL DEFAULT '';
