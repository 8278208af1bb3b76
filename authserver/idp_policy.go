package authserver

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/protected"
)

// policy is what the company allows. Its rules add up, and with none it allows everything.
type policy []account.Rule

// grant returns those of the scopes asked for that a user may have through a client, if there are any.
func (p policy) grant(ctx context.Context, user, clientID string, asked []string) ([]string, error) {
	if len(p) == 0 {
		return asked, nil
	}
	covers := func(names []string, name string) bool { return len(names) == 0 || slices.Contains(names, name) }
	var allowed []string
	for _, rule := range p {
		if covers(rule.Users, user) && covers(rule.Clients, clientID) {
			allowed = append(allowed, protected.Missing(allowed, rule.Scopes)...)
		}
	}
	granted := within(allowed, asked)
	expected := fmt.Sprintf("what %s may have through %s: %s", user, clientID, cmp.Or(strings.Join(allowed, " "), "nothing"))
	if len(granted) == 0 {
		return nil, finding.PolicyDenied.Refuse(expected, strings.Join(asked, " "))
	}
	if len(granted) < len(asked) {
		finding.PolicyNarrowed.Note(ctx, expected, strings.Join(asked, " "))
	}
	return granted, nil
}

// checkPolicy refuses an unknown name, since a misspelled rule would silently never apply.
func (s *Server) checkPolicy(rules []account.Rule) error {
	var users []string
	for _, user := range s.config.Users {
		users = append(users, user.Name)
	}
	clients, scopes := slices.Sorted(maps.Keys(s.known)), protected.Missing(protected.UserScopes(), s.allScopes())
	for i, rule := range rules {
		key := fmt.Sprintf("enterprise-policy[%d]", i)
		if len(rule.Scopes) == 0 {
			return labconfig.Errorf(key, "a rule needs scopes; whoever no rule covers gets none")
		}
		if err := cmp.Or(
			allKnown(key+".users", rule.Users, users),
			allKnown(key+".clients", rule.Clients, clients),
			allKnown(key+".scopes", rule.Scopes, scopes),
		); err != nil {
			return err
		}
	}
	return nil
}

func allKnown(key string, names, known []string) error {
	if unknown := protected.Missing(known, names); len(unknown) > 0 {
		return labconfig.Errorf(key, "%q is not one of %s", unknown[0], strings.Join(known, ", "))
	}
	return nil
}
