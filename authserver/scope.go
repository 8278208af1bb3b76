package authserver

import (
	"context"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/protected"
)

const (
	scopeOpenID  = "openid"
	scopeProfile = "profile"
	scopeEmail   = "email"
	// scopeOffline is accepted and never needed: every code grant gets a refresh token.
	scopeOffline = "offline_access"
)

func identityScopes() []protected.Scope {
	return []protected.Scope{
		{Name: scopeOpenID, Description: "Know who you are"},
		{Name: scopeProfile, Description: "See your name"},
		{Name: scopeEmail, Description: "See your email address"},
	}
}

// userScopes lists all that a user can grant at a resource.
func userScopes(resource protected.Resource) []string {
	return append(resource.ScopeNames(), protected.UserScopes()...)
}

// chooseScopes returns the known scopes among those asked for, or fallback if none was asked for.
func chooseScopes(ctx context.Context, asked string, known, fallback []string) ([]string, error) {
	var kept, dropped []string
	for name := range strings.FieldsSeq(asked) {
		if !slices.Contains(known, name) {
			dropped = append(dropped, name)
		} else if !slices.Contains(kept, name) {
			kept = append(kept, name)
		}
	}
	// offline_access alone grants nothing, so it does not count as asking.
	askedForKnown := slices.ContainsFunc(kept, func(name string) bool { return name != scopeOffline })
	expected := "any of " + strings.Join(known, " ")
	switch {
	case !askedForKnown && len(dropped) > 0:
		return nil, finding.ScopeInvalid.Refuse(expected, asked)
	case !askedForKnown:
		return append(slices.Clone(fallback), protected.Missing(fallback, kept)...), nil
	case len(dropped) > 0:
		finding.ScopeDropped.Note(ctx, expected, strings.Join(dropped, " "))
	}
	return kept, nil
}

// chooseFirstScopes is chooseScopes for a new grant. The scope that a client registered is no ceiling:
// clients register the scope from the first challenge, and later step up.
func chooseFirstScopes(ctx context.Context, c *client, asked string, known []string, resource protected.Resource) ([]string, error) {
	initial := resource.InitialScopes()
	if asked == "" {
		finding.ScopeDefaulted.Note(ctx, "scope="+strings.Join(initial, " "), "")
	}
	scopes, err := chooseScopes(ctx, asked, known, initial)
	if beyond := protected.Missing(strings.Fields(c.Scope), scopes); c.Scope != "" && len(beyond) > 0 {
		finding.ScopeBeyondRegistration.Note(ctx, c.Scope, strings.Join(beyond, " "))
	}
	return scopes, err
}

// within returns those of scopes that are in allowed.
func within(allowed, scopes []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(name string) bool { return !slices.Contains(allowed, name) })
}
