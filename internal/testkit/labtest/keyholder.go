package labtest

import "authlab/internal/oauth/dpop"

// KeyHolder is a client that sends a DPoP proof with each form and each token.
type KeyHolder struct {
	*Client
	Key *dpop.Key
}

// WithKey returns a client with a new key.
func (c *Client) WithKey() KeyHolder {
	key, err := dpop.NewKey()
	Must(c.t, err)
	return c.Holding(key)
}

// Holding returns a client with that key.
func (c *Client) Holding(key *dpop.Key) KeyHolder {
	holder, proving := *c, *c.HTTP
	proving.Transport = &dpop.Transport{Key: key, Base: c.HTTP.Transport}
	holder.HTTP = &proving
	return KeyHolder{&holder, key}
}
