package exam

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/client/mcpclient"
	"authlab/internal/lab/control"
	"authlab/internal/oauth/account"
	"authlab/internal/traffic"
)

// credentials returns the variables that tell a client's command who it is.
type credentials func(context.Context, *control.Lab) ([]string, error)

func clientSecret(_ context.Context, lab *control.Lab) (env []string, _ error) {
	for _, client := range lab.Info.Clients {
		if client.Name == "demo-service" {
			env = []string{"EXAM_CLIENT_ID=" + client.Name, "EXAM_CLIENT_SECRET=" + client.Secret}
		}
	}
	return env, nil
}

// clientKey registers a client with a new key.
func clientKey(ctx context.Context, lab *control.Lab) ([]string, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	private, _ := x509.MarshalPKCS8PrivateKey(key) // a P-256 key always encodes
	public, _ := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}})
	body, _ := json.Marshal(account.Metadata{AuthMethod: "private_key_jwt", GrantTypes: []string{traffic.GrantClient}, JWKS: public})
	client := mcpclient.Client{Transport: lab.Local, Timeout: time.Minute}
	reply, err := client.Send(ctx, http.MethodPost, lab.Info.Issuer+"/register", http.Header{"Content-Type": {"application/json"}}, string(body))
	if err != nil {
		return nil, err
	}
	if !reply.Succeeded() {
		return nil, mcpclient.Refusal{Exchange: reply}
	}
	return []string{
		"EXAM_CLIENT_ID=" + reply.Field("client_id"),
		"EXAM_CLIENT_KEY=" + string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})),
	}, nil
}
