package authserver

import (
	"context"
	"net/url"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
)

// chooseResource decides what a token is for (RFC 8707), on every leg of every grant. Whatever spelling
// the client uses, the result has the resource's one identifier, and that is what becomes aud.
func (s *Server) chooseResource(ctx context.Context, params url.Values, fallback protected.Resource) (protected.Resource, error) {
	if !params.Has("resource") {
		return fallback, finding.ResourceMissing.Tolerate(ctx, s.config.Strict, "resource="+fallback.ID, "")
	}
	var chosen protected.Resource
	for _, name := range params["resource"] {
		resource, spelling := protected.Find(s.config.Resources, name)
		switch {
		case spelling == protected.Unrelated:
			return chosen, finding.ResourceUnknown.Refuse(protected.IDs(s.config.Resources), name)
		case chosen.ID != "" && chosen.ID != resource.ID:
			return chosen, finding.ResourceUnknown.Refuse("one resource for one token", chosen.ID+" and "+resource.ID)
		case spelling != protected.Exact:
			// An equivalent spelling is the same URI, so no spec forbids it.
			forbidden := s.config.Strict && spelling == protected.Alias
			if err := finding.ResourceAlias.Tolerate(ctx, forbidden, resource.ID, name); err != nil {
				return chosen, err
			}
		}
		chosen = resource
	}
	return chosen, nil
}

// grantResource returns the resource of a grant. A later leg may name it again, but never another.
func (s *Server) grantResource(ctx context.Context, params url.Values, grant dbrow.Grant) (protected.Resource, error) {
	granted, spelling := protected.Find(s.config.Resources, grant.Resource)
	if spelling != protected.Exact {
		return granted, finding.GrantInvalid.Refuse("a grant for "+protected.IDs(s.config.Resources),
			"one for "+grant.Resource+", which is no longer served")
	}
	named, err := s.chooseResource(ctx, params, granted)
	if err == nil && named.ID != granted.ID {
		err = finding.ResourceUnknown.Refuse("the grant's resource, "+granted.ID, named.ID)
	}
	return granted, err
}
