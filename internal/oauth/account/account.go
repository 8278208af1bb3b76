// Package account describes the users and clients of the authorization server.
package account

import (
	"encoding/json"
	"regexp"

	"authlab/internal/oauth/jwtutil"
)

// ClientSubjectPrefix begins the sub of a client's own token.
// No user's name has a colon, so a client can never pass for a user.
const ClientSubjectPrefix = "client:"

// User is someone who can sign in. Name is also the sub of their tokens.
type User struct {
	Name     string
	Password string
	FullName string
	Email    string
	// OneClick lets the sign-in page offer this user with no password.
	OneClick bool
	// Claims are added to the user's tokens and userinfo.
	Claims jwtutil.Object
}

// Client is a client that is known from the start.
type Client struct {
	ID     string
	Secret string
	Metadata
	// Claims are added to the client's own tokens. A user's token never gets them, or it would gain the client's roles.
	Claims jwtutil.Object
	// RedirectPattern, if set, matches more loopback redirect URIs, written without their port.
	RedirectPattern *regexp.Regexp
	// Setting names where it was configured, for an error message.
	Setting string
}

// Metadata is client metadata (RFC 7591 §2). Nothing in it encodes as null or as an empty string.
type Metadata struct {
	RedirectURIs    []string        `json:"redirect_uris"`
	AuthMethod      string          `json:"token_endpoint_auth_method"`
	GrantTypes      []string        `json:"grant_types,omitzero"`
	ResponseTypes   []string        `json:"response_types,omitzero"`
	Name            string          `json:"client_name,omitempty"`
	Scope           string          `json:"scope,omitempty"`
	JWKS            json.RawMessage `json:"jwks,omitempty"`
	JWKSURI         string          `json:"jwks_uri,omitempty"`
	ApplicationType string          `json:"application_type,omitempty"`
	URI             string          `json:"client_uri,omitempty"`
	LogoURI         string          `json:"logo_uri,omitempty"`
	TermsURI        string          `json:"tos_uri,omitempty"`
	PolicyURI       string          `json:"policy_uri,omitempty"`
	Contacts        []string        `json:"contacts,omitempty"`
	SoftwareID      string          `json:"software_id,omitempty"`
	SoftwareVersion string          `json:"software_version,omitempty"`
	// AlwaysDPoP has its token requests refused unless they carry a proof (RFC 9449 §5.2).
	AlwaysDPoP bool `json:"dpop_bound_access_tokens,omitempty"`
}

// Source says how the server came to know a client.
type Source string

// The three sources.
const (
	Configured Source = "configured"
	Registered Source = "registered"
	Document   Source = "document"
)

// Listing is a client as the console shows it.
type Listing struct {
	ID     string `json:"client_id"`
	Source Source `json:"source"`
	Metadata
}
