// Package authpage holds what the authorization server shows a person. Package web draws it.
package authpage

import (
	"net/http"

	"authlab/internal/finding"
)

// The paths that the pages' forms post to, below the issuer's.
const (
	SignInPath  = "/authorize/sign-in"
	ConsentPath = "/authorize/consent"
)

// CookiePrefix begins the name of each cookie that the pages set.
const CookiePrefix = "authlab_"

// Renderer writes a page as the whole reply.
type Renderer func(w http.ResponseWriter, status int, p Page)

// Page is exactly one of its first three fields.
type Page struct {
	SignIn  *SignIn
	Consent *Consent
	Problem *finding.Refusal
	// IdentityProvider says that the page is the company's, not the authorization server's.
	IdentityProvider bool
}

// Form is what both forms know about the request being answered.
type Form struct {
	// Action is the path that the form posts to.
	Action     string
	Request    string
	CSRFToken  string
	ClientName string
}

// SignIn asks who the user is.
type SignIn struct {
	Form
	Username string
	// OneClick lists the demo users, who need no password.
	OneClick []string
	Failure  string
}

// Consent asks what the client may do.
type Consent struct {
	Form
	User     string
	ClientID string
	// Provenance says where the client's name comes from.
	Provenance   string
	RedirectHost string
	ResourceName string
	ResourceID   string
	Requested    []Choice
	Others       []Choice
	// ByPolicy says that this is only a sign-in, after which a company's policy takes the place of consent.
	ByPolicy bool
}

// Choice is one scope that the user can tick.
type Choice struct {
	Scope       string
	Description string
}

// Refuse reports err as a finding and shows it as a page.
func (render Renderer) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	refusal := finding.From(err).Report(r.Context())
	status := refusal.Status
	if status == http.StatusUnauthorized {
		status = http.StatusBadRequest // a page has no credentials to ask for
	}
	render(w, status, Page{Problem: refusal})
}
