package limit

import "time"

// Bounds on DPoP proofs.
const (
	// DPoPProofs is how many proofs a server remembers. Each is kept until it is too old to be accepted.
	DPoPProofs = 200_000
	// DPoPProofAge and DPoPProofAhead are how far iat may be behind the server's clock, and ahead of it.
	DPoPProofAge   = 5 * time.Minute
	DPoPProofAhead = 5 * time.Minute
	// DPoPNonce is how often a server changes its nonce. The one before works for as long again.
	DPoPNonce = 5 * time.Minute
	// DPoPProofID is the longest jti, in bytes.
	DPoPProofID = 256
)
