package authserver

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/account"
)

type registration struct {
	ID       string `json:"client_id"`
	IssuedAt int64  `json:"client_id_issued_at"`
	Secret   string `json:"client_secret,omitempty"`
	// SecretExpiresAt must come with a secret, and 0 means never (RFC 7591 §3.2.1).
	SecretExpiresAt *int64 `json:"client_secret_expires_at,omitempty"`
	account.Metadata
}

// register is dynamic client registration (RFC 7591). The server chooses the ID and the secret.
func (s *Server) register(w http.ResponseWriter, r *http.Request) error {
	body, err := httpio.ReadBody(w, r, limit.OAuthBody)
	if err != nil {
		return err
	}
	c := &client{Listing: account.Listing{ID: "c-" + rand.Text(), Source: account.Registered}}
	if err := decodeMetadata(body, &c.Metadata, s.proofs != nil); err != nil {
		return err
	}
	if err := s.checkMetadata(r.Context(), c); err != nil {
		return err
	}
	reply := registration{ID: c.ID, IssuedAt: time.Now().Unix(), Metadata: c.Metadata}
	if c.AuthMethod == authBasic || c.AuthMethod == authPost {
		reply.Secret, reply.SecretExpiresAt = rand.Text()+rand.Text(), new(int64(0))
		c.secretHash = hash(reply.Secret)
	}
	stored, err := json.Marshal(c.Metadata)
	if err != nil {
		return err
	}
	err = s.db.AddClient(r.Context(), dbrow.Client{ID: c.ID, SecretHash: c.secretHash, Metadata: string(stored)})
	if errors.Is(err, dbrow.ErrFull) {
		return finding.LimitReached.Refuse(fmt.Sprintf("at most %d registered clients", limit.Clients), "one more")
	}
	if err != nil {
		return err
	}
	httpio.JSON(w, http.StatusCreated, reply)
	return nil
}
