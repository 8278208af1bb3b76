package authserver

import (
	"encoding/json"
	"maps"
	"strings"

	"authlab/internal/oauth/account"
	"authlab/internal/oauth/jwtutil"
)

// ConfiguredClaims returns the claims of the user or the client that a sub names. The caller must not change them.
func (s *Server) ConfiguredClaims(subject string) jwtutil.Object {
	id, isClient := strings.CutPrefix(subject, account.ClientSubjectPrefix)
	if c := s.known[id]; isClient && c != nil {
		return c.claims
	}
	if user, _ := s.findUser(subject); user.Name == subject {
		return user.Claims
	}
	return nil
}

// withClaims encodes the server's own claims with the configured ones, which [account.CheckClaim] has kept from the protocol's.
func withClaims[Own any](own Own, configured jwtutil.Object) json.RawMessage {
	encoded, _ := json.Marshal(own) // text, numbers and JSON that has been checked
	if len(configured) == 0 {
		return encoded
	}
	var all jwtutil.Object
	_ = json.Unmarshal(encoded, &all)
	maps.Copy(all, configured)
	encoded, _ = json.Marshal(all)
	return encoded
}
