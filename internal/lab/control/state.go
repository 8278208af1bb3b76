package control

import (
	"context"
	"errors"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"authlab/internal/dbrow"
	"authlab/internal/finding"
	"authlab/internal/oauth/account"
)

// shown is the most rows of each kind that State returns.
const shown = 100

// State is what the database holds, up to Limit rows of each kind.
type State struct {
	Limit   int               `json:"limit"`
	Users   []UserGifts       `json:"users"`
	Clients []account.Listing `json:"clients"`
	Grants  []dbrow.Grant     `json:"grants"`
	Keys    []jose.JSONWebKey `json:"keys"`
}

// UserGifts is a user's first gifts, and how many there are.
type UserGifts struct {
	dbrow.GiftCount
	Gifts []dbrow.Gift `json:"gifts"`
}

// State reads the database.
func (l *Lab) State(ctx context.Context) (State, error) {
	state := State{Limit: shown, Users: []UserGifts{}, Clients: []account.Listing{}, Grants: []dbrow.Grant{}, Keys: []jose.JSONWebKey{}}
	counts, err := l.Store.GiftCounts(ctx, shown)
	if err != nil {
		return state, err
	}
	for _, user := range l.Info.Users {
		owner := dbrow.Owner{Subject: user.Name}
		if !slices.ContainsFunc(counts, func(count dbrow.GiftCount) bool { return count.Owner == owner }) {
			counts = append(counts, dbrow.GiftCount{Owner: owner})
		}
	}
	for _, count := range counts {
		gifts, err := l.Store.Gifts(ctx, count.Owner, shown)
		if err != nil {
			return state, err
		}
		state.Users = append(state.Users, UserGifts{GiftCount: count, Gifts: gifts})
	}
	if l.Auth == nil {
		return state, nil
	}
	state.Keys = l.Auth.PublicKeys()
	if state.Clients, err = l.Auth.Clients(ctx, shown); err != nil {
		return state, err
	}
	state.Grants, err = l.Store.Grants(ctx, shown)
	return state, err
}

// RevokeGrant ends a grant. Its access tokens stop at once only where they are introspected.
func (l *Lab) RevokeGrant(ctx context.Context, id string) error {
	err := l.Store.RevokeGrant(ctx, id)
	if errors.Is(err, dbrow.ErrNotFound) {
		return finding.PathUnknown.Refuse("the id of a grant from /api/v1/state", id)
	}
	return err
}
