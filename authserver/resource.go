package authserver

import (
	"context"
	"net/url"

	"authlab/internal/finding"
	"authlab/internal/record"
	"authlab/internal/target"
)

// chooseResource decides what a token is for (RFC 8707), on every leg of every grant. Whatever spelling
// the client uses, the result has the resource's one identifier, and that is what becomes aud.
func (s *Server) chooseResource(ctx context.Context, params url.Values, fallback target.Resource) (target.Resource, error) {
	if !params.Has("resource") {
		return fallback, finding.ResourceMissing.Tolerate(ctx, s.config.Strict, "resource="+fallback.ID, "")
	}
	var chosen target.Resource
	for _, name := range params["resource"] {
		resource, spelling := target.Find(s.config.Resources, name)
		switch {
		case spelling == target.Unrelated:
			return chosen, finding.ResourceUnknown.Refuse(target.IDs(s.config.Resources), name)
		case chosen.ID != "" && chosen.ID != resource.ID:
			return chosen, finding.ResourceUnknown.Refuse("one resource for one token", chosen.ID+" and "+resource.ID)
		case spelling != target.Exact:
			// An equivalent spelling is the same URI, so no spec forbids it.
			forbidden := s.config.Strict && spelling == target.Alias
			if err := finding.ResourceAlias.Tolerate(ctx, forbidden, resource.ID, name); err != nil {
				return chosen, err
			}
		}
		chosen = resource
	}
	return chosen, nil
}

// grantResource returns the resource of a grant. A later leg may name it again, but never another.
func (s *Server) grantResource(ctx context.Context, params url.Values, grant record.Grant) (target.Resource, error) {
	granted, spelling := target.Find(s.config.Resources, grant.Resource)
	if spelling != target.Exact {
		return granted, finding.GrantInvalid.Refuse("a grant for "+target.IDs(s.config.Resources),
			"one for "+grant.Resource+", which is no longer served")
	}
	named, err := s.chooseResource(ctx, params, granted)
	if err == nil && named.ID != granted.ID {
		err = finding.ResourceUnknown.Refuse("the grant's resource, "+granted.ID, named.ID)
	}
	return granted, err
}
