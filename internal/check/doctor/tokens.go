package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"authlab/internal/client/stepwise"
	"authlab/internal/httpio"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
)

const needsControl = "no good token got in, so a refusal would prove nothing"

// present opens a session with token, and closes it again.
func (e *examination) present(ctx context.Context, token string) (*stepwise.Exchange, error) {
	session := e.Session(token)
	defer session.Close(ctx)
	reply, err := session.Initialize(ctx)
	if reply != nil {
		return reply, nil
	}
	return nil, err
}

func (e *examination) garbage(ctx context.Context) outcome {
	if !e.challenged() {
		return skip(needs401)
	}
	reply, err := e.present(ctx, "not-a-token")
	switch {
	case err != nil:
		return fail(err.Error())
	case reply.Status/100 == 2:
		found := fail("it got in: the server does not verify tokens at all")
		found.mistake = 3
		return found
	case reply.Status != http.StatusUnauthorized:
		return fail("expected 401, got " + reply.Outcome())
	}
	if challenge, _ := bearer.Parse(reply.Header); challenge.Error != "invalid_token" {
		return warn(`it was refused, but with no challenge that has error="invalid_token"`)
	}
	return pass("401 with invalid_token")
}

// findLab finds the running authlab that the server trusts.
// A token is only ever minted for the resource being examined, so a server cannot fish for another's.
func (e *examination) findLab(ctx context.Context) error {
	switch {
	case !e.challenged():
		return errors.New(needs401)
	case e.serverReply == nil:
		return errors.New(needsServer)
	case !e.resourceMatches:
		return errors.New("the metadata's resource is not this server, so no token was minted for it")
	}
	e.lab = labapi.Client{URL: cmp.Or(e.options.ConsoleURL, e.Server.Console), ConsoleToken: e.options.ConsoleToken}
	const untrusted = "the server does not trust an authlab that runs on this machine"
	if console, err := protected.Parse(e.lab.URL); err != nil || !httpio.IsLoopback(console.Hostname()) || console.Path != "" {
		return errors.New(untrusted)
	}
	info, err := e.lab.Info(ctx)
	if err != nil {
		return err
	}
	if info.ExternalIssuer || info.Issuer != strings.TrimSuffix(e.Resource.AuthorizationServers[0], "/") {
		return errors.New(untrusted)
	}
	return nil
}

// mint returns a token for the resource, with the given scope.
func (e *examination) mint(ctx context.Context, user, scope, defect string) (string, error) {
	claims := jwtutil.Object{}
	claims.SetText("aud", e.Resource.Resource)
	claims.SetText("sub", user)
	claims.SetText("scope", scope)
	return e.lab.Mint(ctx, labapi.TokenRequest{Claims: claims, Defect: defect, TTL: jwtutil.Literal("5m")})
}

// everyScope is all that the server has named.
func (e *examination) everyScope() string {
	challenge, _ := bearer.Parse(e.first.Header)
	return strings.Join(append(protected.Missing(e.Resource.Scopes, strings.Fields(challenge.Scope)), e.Resource.Scopes...), " ")
}

func (e *examination) goodToken(ctx context.Context) outcome {
	if err := e.findLab(ctx); err != nil {
		return skip(err.Error())
	}
	token, err := e.mint(ctx, "alice", e.everyScope(), "")
	if err != nil {
		return skip(err.Error())
	}
	reply, err := e.present(ctx, token)
	switch {
	case err != nil:
		return fail(err.Error()).aside()
	case reply.Status == http.StatusUnauthorized:
		found := fail("a token with aud " + e.Resource.Resource + " was refused: " + reply.Outcome())
		found.unrelated = !strings.Contains(strings.ToLower(reply.Body+reply.Header.Get("WWW-Authenticate")), "aud")
		return found
	case reply.Status == http.StatusForbidden || reply.Status >= http.StatusInternalServerError:
		return fail("a token with every published scope was refused: " + reply.Outcome()).aside()
	}
	e.control = reply.Status
	return pass(reply.Outcome())
}

func (e *examination) defective(ctx context.Context, defect string) outcome {
	if e.control == 0 {
		return skip(needsControl)
	}
	token, err := e.mint(ctx, "alice", e.everyScope(), defect)
	if err != nil {
		return skip(err.Error())
	}
	reply, err := e.present(ctx, token)
	if err != nil {
		return fail(err.Error()).aside()
	}
	_, challenged := bearer.Parse(reply.Header)
	switch {
	case reply.Status/100 == 2 || reply.Status == e.control:
		return fail("it got in: " + reply.Outcome())
	case reply.Status == http.StatusUnauthorized && challenged:
		return pass("401 with a challenge")
	case defect == labapi.DefectExpired:
		return fail("only a 401 with a challenge makes a client refresh, but it got " + reply.Outcome())
	}
	return warn("it was kept out, but not by a 401 with a challenge: " + reply.Outcome()).aside()
}
