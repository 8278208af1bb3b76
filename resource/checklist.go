package resource

import (
	"strings"
	"time"

	"authlab/internal/finding"
)

// checklist lays out a decision of check for people to read. It decides nothing itself.
func (g *Guard) checklist(c *claims, err error, now time.Time) []finding.Check {
	checks := []finding.Check{
		{Name: "header", Expected: "Authorization: Bearer", Got: "a bearer token"},
		{Name: "signature", Expected: "an access token that the issuer vouches for"},
		{Name: "issuer", Expected: g.issuer.name()},
		{Name: "audience", Expected: g.id},
		{Name: "time", Expected: "valid at " + stamp(now)},
		{Name: "scope", Expected: "any"},
	}
	if c != nil {
		checks[1].Got, checks[2].Got, checks[3].Got = c.proof, c.Issuer, strings.Join(c.Audience, " ")
		checks[4].Got, checks[5].Got = "expires "+stamp(c.Expiry.Time()), strings.Join(c.scopes, " ")
	}
	result := "pass"
	for i := range checks {
		check := &checks[i]
		check.Result = result
		if err == nil {
			continue
		}
		if refusal := finding.From(err); failedCheck(refusal.Code, c != nil) == check.Name {
			check.Result, check.Expected, check.Got = "fail", refusal.Expected, refusal.Got
			result = "skipped"
		}
	}
	return checks
}

func failedCheck(code string, authentic bool) string {
	switch code {
	case finding.TokenMissing.Code:
		return "header"
	case finding.IssuerMismatch.Code:
		return "issuer"
	case finding.AudienceMismatch.Code:
		return "audience"
	}
	if authentic {
		return "time"
	}
	return "signature"
}
