package traffic

import (
	"encoding/json"
	"net/http"

	"authlab/internal/httpio"
)

// ClientMetadata is what later requests are compared with, of a registration request or its reply (RFC 7591 §2).
type ClientMetadata struct {
	Redirects     []string `json:"redirect_uris"`
	GrantTypes    []string `json:"grant_types"`
	ResponseTypes []string `json:"response_types"`
	AuthMethod    string   `json:"token_endpoint_auth_method"`
	Scope         string   `json:"scope"`
}

// Client is what a registration returned.
type Client struct {
	ID     string `json:"client_id"`
	Secret string `json:"client_secret"`
	ClientMetadata
	// Asked is what the client sent. An issuer may register something else.
	Asked ClientMetadata `json:"-"`
}

// AskedMetadata returns what fits of a registration request.
func (x *Exchange) AskedMetadata() (asked ClientMetadata) {
	_ = json.Unmarshal(httpio.TrimBOM([]byte(x.RequestBody)), &asked) // the rules say what is wrong with the rest
	return asked
}

func (f *Flow) learnRegistration(x *Exchange) {
	if x.Method != http.MethodPost || x.Guessed {
		return
	}
	f.Pending = nil
	if client := Decode[Client](x); client.ID != "" {
		client.Asked, f.Registered = x.AskedMetadata(), client
		f.Site.clients.add(client)
	}
}

func (s *Site) client(id string) *Client {
	return s.clients.find(func(c *Client) bool { return c.ID == id })
}
