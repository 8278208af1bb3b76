// Package dbrow holds the rows that package store keeps, and its errors.
// They are internal so that the schema can grow without breaking users' programs.
package dbrow

import (
	"errors"
	"time"
)

// The outcomes that are not a failure of the database.
var (
	ErrNotFound = errors.New("not found")
	ErrSpent    = errors.New("already used")
	ErrRevoked  = errors.New("the grant is revoked")
	ErrFull     = errors.New("limit reached")
)

// Database says which file to open.
type Database struct {
	// Path names the file. If empty, a temporary one is used and then removed.
	Path string
}

// Owner is whose gifts they are. A subject is only unique within its issuer; the built-in one is "".
type Owner struct {
	Issuer  string `json:"issuer"`
	Subject string `json:"subject"`
}

// Gift is one gift idea.
type Gift struct {
	ID        int64  `json:"id"`
	Title     string `json:"title"`
	Recipient string `json:"recipient"`
	Notes     string `json:"notes"`
}

// GiftChange names the fields to change; nil leaves one as it is.
type GiftChange struct {
	Title, Recipient, Notes *string
}

// GiftCount is how many gifts an owner has.
type GiftCount struct {
	Owner
	Count int `json:"count"`
}

// Key is a private signing key.
type Key struct {
	ID        string
	Algorithm string
	PKCS8     []byte
}

// Client is a dynamically registered client.
type Client struct {
	ID         string
	SecretHash string
	// Metadata is the client's RFC 7591 metadata, as JSON.
	Metadata string
}

// Grant is one consent: a user lets a client use a resource with some scopes.
// Its code and all of its refresh tokens are one family, revoked together.
type Grant struct {
	ID        string    `json:"id"`
	ClientID  string    `json:"client_id"`
	Subject   string    `json:"user"`
	Resource  string    `json:"resource"`
	Scope     string    `json:"scope"`
	AuthTime  time.Time `json:"-"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`
	Revoked   bool      `json:"revoked"`
}

// Code is an authorization code.
type Code struct {
	Hash        string
	Grant       Grant
	RedirectURI string
	Challenge   string
	Nonce       string
	// Key is the thumbprint of the DPoP key that it is bound to, or "".
	Key       string
	ExpiresAt time.Time
}

// RefreshToken is a refresh token. SpentAt is zero until it is rotated.
type RefreshToken struct {
	Grant     Grant
	ExpiresAt time.Time
	SpentAt   time.Time
	// Key is the thumbprint of the DPoP key that it is bound to, or "".
	Key string
}

// Redemption trades a code or a refresh token for a new refresh token.
type Redemption struct {
	// Exactly one of CodeHash and RefreshHash is set.
	CodeHash    string
	RefreshHash string
	// Grace is how long after its first use a refresh token may be used again.
	Grace time.Duration

	GrantID        string
	GrantExpiresAt time.Time
	NewHash        string
	NewKey         string
	NewExpiresAt   time.Time
}
