package watch

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
)

type registration struct {
	ID        string   `json:"client_id"`
	Redirects []string `json:"redirect_uris"`
}

// authorization is a request to the authorization endpoint, and what came of it.
type authorization struct {
	asked  url.Values
	issuer *issuer
	// told is the scope of the challenge that it followed.
	told string
	// mistakes are the client's, in the request.
	mistakes []*finding.Finding
	code     string
	redeemed bool
}

// guessed reports a request to an endpoint that is not there as the lack of metadata that made the client guess it.
func (j *judge) guessed(x trace.Seen) bool {
	return x.Status >= http.StatusBadRequest && j.site.stepAt(placeOf(x.URL)) == "" && j.report(j.Obstacle())
}

// postAnswered reports whether an endpoint itself answered a POST, and says what happened if it did not.
func (j *judge) postAnswered(name string, x trace.Seen) bool {
	return x.Method == http.MethodPost && !j.guessed(x) &&
		!j.report(cmp.Or(rules.PostRedirected(name, finding.Issuer, x.Exchange), rules.Endpoint(name, finding.Issuer, x.Exchange))) && x.Status/100 != 3
}

func (j *judge) gotPastDiscovery() {
	j.flaw, j.suspect = nil, nil
	clear(j.missed)
}

func (j *judge) registration(x trace.Seen) {
	if !j.postAnswered("registration endpoint", x) || !j.readable(x) {
		return
	}
	j.suspect = nil
	j.report(rules.Registration(x.Exchange))
	var client registration
	_ = json.Unmarshal([]byte(x.Body), &client) // the rule has said what is wrong with it
	if client.ID != "" {
		j.site.clients.add(&client)
	}
}

func (j *judge) authorizationRequest(x trace.Seen) {
	if j.guessed(x) {
		return
	}
	a := &authorization{asked: queryOf(x.URL), issuer: j.issuerOf(x), told: j.challenge.Scope}
	j.authorization = a
	j.site.authorizations.add(a)
	if x.Status < http.StatusBadRequest || x.Status == http.StatusUnauthorized {
		j.site.learn(x.URL, trace.StepAuthorize)
		j.gotPastDiscovery()
	}
	if !a.asked.Has("request_uri") { // or the parameters were pushed beforehand
		client := cmp.Or(j.site.clients.find(func(c *registration) bool { return c.ID == a.asked.Get("client_id") }), &registration{})
		a.mistakes = []*finding.Finding{rules.Redirect(a.asked, client.Redirects), rules.CodeChallenge(a.asked)}
		if !a.issuer.aside && !a.forIdentityOnly() {
			a.mistakes = append(a.mistakes, rules.ResourceParameter(a.asked, j.resourceID(), j.called))
		}
	}
	if !j.report(a.mistakes...) {
		j.report(cmp.Or(rules.CodeFlow(a.issuer.Server), rules.AuthorizationPage(x.Exchange)))
	}
	j.soughtToken()
	j.answer(x)
}

// forIdentityOnly is true of a sign-in whose point is an ID token, as at a company's identity provider.
func (a *authorization) forIdentityOnly() bool {
	return !a.asked.Has("resource") && rules.OnlyUserScopes(strings.Fields(a.asked.Get("scope")))
}

func (j *judge) page(x trace.Seen) {
	if j.authorization != nil && j.authorization.code == "" || x.Status >= http.StatusInternalServerError {
		j.report(rules.Endpoint("issuer's page", finding.Issuer, x.Exchange))
	}
	j.answer(x)
}

// answer judges a redirect, if it is the one that takes the browser back to the client.
func (j *judge) answer(x trace.Seen) {
	location := x.Header.Get("Location")
	answer := queryOf(location)
	target, _, _ := strings.Cut(withoutQuery(location), "#")
	goesBack := func(a *authorization) bool {
		return target != "" && strings.TrimSuffix(target, "/") == strings.TrimSuffix(withoutQuery(a.asked.Get("redirect_uri")), "/")
	}
	a := j.authorization
	// Browsers that sign in side by side can be taken for each other until the state comes back.
	if state := answer.Get("state"); state != "" && (a == nil || a.asked.Get("state") != state) {
		a = cmp.Or(j.site.authorizations.find(func(other *authorization) bool {
			return other.asked.Get("state") == state && other.code == "" && goesBack(other)
		}), a)
	}
	if a == nil || !goesBack(a) {
		return
	}
	a.code = answer.Get("code")
	for _, mistake := range a.mistakes {
		if a.code != "" {
			j.report(rules.LetThrough(mistake))
		}
	}
	if refused := rules.Authorization(a.asked, answer); refused != nil {
		if !slices.ContainsFunc(a.mistakes, isError) {
			j.report(refused)
		}
		return
	}
	j.report(rules.State(a.asked, answer))
	if a.issuer.Issuer != "" {
		j.suspect = rules.Iss(a.issuer.Server, answer)
		j.report(j.suspect)
	}
}
