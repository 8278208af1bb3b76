package authserver

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

// This file binds codes and tokens to a client's key (RFC 9449). Server.proofs is nil while DPoP is off;
// even then, what an earlier run bound is never handed to a caller who has not proved the key.

// readCodeKey returns the key that the client will redeem its code with, if it names one (RFC 9449 §10).
func (s *Server) readCodeKey(ctx context.Context, params url.Values) (string, error) {
	switch thumbprint := params.Get("dpop_jkt"); {
	case thumbprint == "":
	case s.proofs == nil:
		finding.DPoPIgnored.Note(ctx, "no dpop_jkt parameter", "a dpop_jkt parameter")
	case !jwtutil.IsDigest(thumbprint):
		return "", finding.ParameterInvalid.Refuse("dpop_jkt in 43 characters of base64url", finding.Length(thumbprint)).
			Because("dpop_jkt is not a key's thumbprint.", "Send the unpadded base64url SHA-256 thumbprint of the public key, as RFC 7638 defines it.")
	default:
		return thumbprint, nil
	}
	return "", nil
}

// readProof returns a token request's proof, or nil if it has none and the server asks for none.
// It runs before the client is authenticated, so that asking for a nonce does not use up a client assertion.
func (s *Server) readProof(w http.ResponseWriter, r *http.Request) (*dpop.Proof, error) {
	if s.proofs == nil {
		dpop.NoteIgnored(r)
		return nil, nil
	}
	s.proofs.OfferNonce(w.Header())
	if !s.proofs.Required() && r.Header.Values(dpop.Header) == nil {
		return nil, nil
	}
	proof, err := s.proofs.Check(r, "")
	if finding.DPoPProofMissing.Is(err) && s.proofs.Required() {
		err = finding.From(err).About(dpop.Header).
			Because("The token request has no DPoP proof, and this server issues only bound tokens.", "Turn DPoP on in the client.")
	}
	return &proof, atTokenEndpoint(err)
}

// bind requires the key of the request's code, refresh token or ID-JAG, and binds the new tokens to the proof's key.
func (s *Server) bind(checked *issuance, proof *dpop.Proof) error {
	presented := map[string]string{grantCode: "code", grantRefresh: "refresh token", grantIDJAG: "grant (ID-JAG)"}[checked.form.Get("grant_type")]
	switch {
	case checked.boundTo != "" && s.proofs == nil:
		return finding.GrantInvalid.Refuse("a "+presented+" that is not bound to a key", "one bound to "+checked.boundTo).About(dpop.Header).
			Because("The "+presented+" is bound to a DPoP key, and DPoP is now off.", "Turn DPoP on again, or authorize again.")
	case checked.boundTo != "" && proof == nil:
		return atTokenEndpoint(finding.DPoPProofMissing.Refuse("a proof by the key "+checked.boundTo, "").
			Because("The "+presented+" is bound to a key, and the request has no DPoP proof.", ""))
	case checked.boundTo != "" && proof.Thumbprint != checked.boundTo:
		return finding.DPoPKeyMismatch.Refuse("a proof by the key "+checked.boundTo, "one by "+proof.Thumbprint).
			Because("The DPoP proof is signed by another key than the one that the "+presented+" is bound to.", "").
			As(finding.GrantInvalid.Status, finding.GrantInvalid.OAuth)
	case proof == nil && checked.client.AlwaysDPoP && s.proofs != nil:
		return atTokenEndpoint(finding.DPoPProofMissing.Refuse("a DPoP header", "").
			Because("The client registered dpop_bound_access_tokens, and the request has no DPoP proof.", ""))
	case proof == nil:
		return nil
	}
	checked.confirmation = &dpop.Confirmation{Thumbprint: proof.Thumbprint}
	// A confidential client's refresh token is already tied to its credentials, so it may change keys (RFC 9449 §5).
	if checked.client.public() {
		checked.redemption.NewKey = proof.Thumbprint
	}
	return atTokenEndpoint(s.proofs.Spend(*proof))
}

// atTokenEndpoint gives a refusal the status that RFC 9449 §5 and §8 ask for there.
func atTokenEndpoint(err error) error {
	if err == nil || finding.From(err).Status != http.StatusUnauthorized {
		return err
	}
	return finding.From(err).As(http.StatusBadRequest, finding.From(err).OAuth)
}

// tokenType tells a client which scheme to send a token with.
func tokenType(bound *dpop.Confirmation) string {
	if bound != nil {
		return dpop.Scheme
	}
	return "Bearer"
}

// checkPossession makes /userinfo as strict about a token's key as the resource server is.
func (s *Server) checkPossession(r *http.Request, bound *dpop.Confirmation) error {
	switch {
	case s.proofs != nil:
		return s.proofs.CheckAccess(r, cmp.Or(bound, &dpop.Confirmation{}).Thumbprint)
	case bound != nil:
		return finding.DPoPBoundAsBearer.Refuse("a bearer token", "one with cnf").About(dpop.Header).
			Because("The token is bound to a DPoP key, and DPoP is now off.", "Turn DPoP on again, or get a new token.")
	}
	dpop.NoteIgnored(r)
	return nil
}

func (s *Server) proofAlgorithms() []string {
	if s.proofs == nil {
		return nil
	}
	return jwtutil.AlgorithmNames()
}
