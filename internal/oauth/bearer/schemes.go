package bearer

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/jwtutil"
)

// The two schemes under which an access token is sent.
const (
	Scheme     = "Bearer"
	SchemeDPoP = "DPoP"
)

// TokenOf returns the token in the Authorization header if that has the scheme, or "".
func TokenOf(header http.Header, scheme string) string {
	given, token, _ := strings.Cut(header.Get("Authorization"), " ")
	if !strings.EqualFold(given, scheme) {
		return ""
	}
	return strings.TrimSpace(token)
}

type offerKey struct{}

// OfferDPoP returns the request of a server that takes DPoP. Each challenge to it then offers that scheme after Bearer,
// or in its place if DPoP is required or is what the client uses (RFC 9449 §7.2).
func OfferDPoP(r *http.Request, required bool) *http.Request {
	offer := []string{Scheme, SchemeDPoP}
	if required || TokenOf(r.Header, SchemeDPoP) != "" {
		offer = offer[1:]
	}
	return r.WithContext(context.WithValue(r.Context(), offerKey{}, offer))
}

func offered(ctx context.Context) []string {
	if offer, ok := ctx.Value(offerKey{}).([]string); ok {
		return offer
	}
	return []string{Scheme}
}

// header returns the challenge once for each scheme on offer. Only the first, which the client used, has the error.
func (c Challenge) header(ctx context.Context) string {
	var challenges []string
	for _, scheme := range offered(ctx) {
		one := c
		if scheme == SchemeDPoP {
			one.Scheme, one.Algorithms = scheme, strings.Join(jwtutil.AlgorithmNames(), " ")
		}
		if len(challenges) > 0 {
			one.Error, one.Description = "", ""
		}
		challenges = append(challenges, one.String())
	}
	return strings.Join(challenges, ", ")
}

// Offering returns a refusal of a missing token as a server that offers these schemes words it.
func Offering(missing *finding.Refusal, schemes []string) *finding.Refusal {
	missing = missing.About("Authorization", schemes...)
	if slices.Equal(schemes, []string{SchemeDPoP}) {
		missing.Finding = missing.Edited(strings.NewReplacer("Authorization: Bearer", "Authorization: DPoP").Replace)
		missing.Fix += " This server wants a DPoP proof with it."
	}
	return missing
}
