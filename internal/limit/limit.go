// Package limit holds every bound on what a caller can make authlab keep or read.
// docs/security.md states them for users.
package limit

import "time"

// Sizes, in bytes.
const (
	Headers        = 64 << 10
	OAuthBody      = 64 << 10
	MCPBody        = 1 << 20
	UpstreamBody   = 8 << 20
	Token          = 16 << 10
	Parameter      = 16 << 10
	ClientName     = 512
	RedirectURI    = 2 << 10
	ClientDocument = 64 << 10
	IssuerReply    = 1 << 20
)

// Lengths of a gift's fields, in characters.
const (
	GiftTitle     = 200
	GiftRecipient = 200
	GiftNotes     = 2000
)

// Counts.
const (
	JSONDepth             = 64
	Batch                 = 100
	GiftsPerUser          = 10_000
	Clients               = 20_000
	RedirectURIs          = 32
	PendingSignIns        = 1000
	FailedSignInsInMinute = 10
	CachedDocuments       = 256
	UpstreamSessions      = 10_000
	SigningKeys           = 64
)

// Times.
const (
	ReadHeaders = 10 * time.Second
	ReadRequest = 30 * time.Second
	WriteReply  = time.Minute
	Idle        = 2 * time.Minute
	Fetch       = 5 * time.Second
	SignIn      = 10 * time.Minute
)
