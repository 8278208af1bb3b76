package authserver

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"

	"authlab/internal/finding"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/authpage"
)

func (s *Server) consentPage(pending pendingRequest) *authpage.Consent {
	view := &authpage.Consent{
		Form: s.formOf(authpage.ConsentPath, pending), User: pending.login.user, ClientID: pending.client.ID, Provenance: provenance(pending.client),
		RedirectHost: redirectHost(pending.redirectURI), ResourceName: pending.resource.Name, ResourceID: pending.resource.ID,
	}
	for i, scope := range append(slices.Clone(pending.resource.Scopes), identityScopes()...) {
		choice := authpage.Choice{Scope: scope.Name, Description: cmp.Or(scope.Description, "Use the "+scope.Name+" permission")}
		if slices.Contains(pending.scopes, scope.Name) {
			view.Requested = append(view.Requested, choice)
		} else if i < len(pending.resource.Scopes) {
			view.Others = append(view.Others, choice)
		}
	}
	return view
}

// provenance tells the user how far to believe a client's name, since anyone can register any name.
func provenance(c *client) string {
	switch c.Source {
	case account.Configured:
		return "Set up by whoever runs this server"
	case account.Document:
		return "Described by " + redirectHost(c.ID)
	default:
		return "Registered itself; its name is not verified"
	}
}

// consent takes the consent form.
func (s *Server) consent(w http.ResponseWriter, r *http.Request) error {
	pending, form, err := s.resume(w, r)
	if err != nil {
		return err
	}
	decision := form.Get("decision")
	switch {
	case r.Method != http.MethodPost || pending.login.user == "":
		s.showPage(w, pending)
		return nil
	case decision == "switch":
		s.sessions.signOut(w, r)
		s.pending.setLogin(pending.id, login{})
		s.goToPage(w, r, authpage.SignInPath, pending)
		return nil
	case decision != "approve" && decision != "deny":
		return finding.ParameterInvalid.Refuse("a decision of approve, deny or switch", decision)
	case !s.pending.finish(pending.id):
		return staleSignIn()
	}
	switch scopes := tickedScopes(s.consentPage(pending), form); {
	case decision == "deny":
		err = finding.ConsentDenied.Refuse("approval", "a denial")
	case len(scopes) == 0:
		err = finding.ConsentDenied.Refuse("approval of at least one scope", "every scope unticked")
	default:
		err = s.approve(w, r, pending.authorization, pending.login, append(scopes, within(pending.scopes, []string{scopeOffline})...))
	}
	if err != nil {
		s.redirectRefusal(w, r, pending.authorization, err)
	}
	return nil
}

// tickedScopes believes the form only about scopes that the page offered.
func tickedScopes(view *authpage.Consent, form url.Values) []string {
	var ticked []string
	for _, choice := range append(view.Requested, view.Others...) {
		if slices.Contains(form["scope"], choice.Scope) {
			ticked = append(ticked, choice.Scope)
		}
	}
	return ticked
}
