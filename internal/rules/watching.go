package rules

import (
	"cmp"
	"net/http"

	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// The rules here are about what authlab watch cannot see.

var _ = onReply(
	func(x *traffic.Exchange, f *traffic.Flow) bool { return len(f.Site.Routes) > 0 && !x.AcceptsToken() },
	Rule{
		Code: "watch_bypassed", Title: "The client is sent past the watch, straight to a watched server.",
		Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
			for _, link := range linksIn(x) {
				if route, bypassed := f.Site.Bypassed(link.address); bypassed {
					return &problem{
						party: traffic.PartyOf(x.Server), expected: "a URL under " + route.URL, got: traffic.WithoutQuery(link.address),
						summary: link.name + " sends the client past the watch, straight to " + route.Target + ".",
						fix: "Set that server's public URL to " + route.URL + ", in its own settings and wherever the other server names it. " +
							"Or move it to another port, and watch the port that it had.",
					}
				}
			}
			return nil
		},
	},
	Rule{
		Code: "issuer_unwatched", Title: "The issuer is not watched, so the sign-in will not be in this trace. Its tokens will.",
		Party: finding.Issuer,
		Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
			if !x.AsksForMetadata() || f.Pending != x || !IsSecure(f.Away) || f.Away == "" {
				return nil
			}
			return &problem{
				note: true, expected: "a watched port", got: f.Away,
				fix: "Nothing is needed. If the issuer is yours, add an argument PORT=URL for it, and make that port its public URL.",
			}
		},
	},
)

type link struct{ name, address string }

// linksIn lists the URLs that a reply sends the client to.
func linksIn(x *traffic.Exchange) []link {
	switch {
	case x.Redirects():
		return []link{{"The redirect", x.Location()}}
	case x.RefusesCaller() && x.Token == nil:
		challenge, _ := x.Challenge()
		return []link{{"The challenge's resource_metadata", challenge.ResourceMetadata}}
	case x.Resource != nil:
		return []link{
			{"The metadata's resource", x.Resource.Resource}, {"The metadata's authorization_servers", x.Resource.AuthorizationServers[0]},
		}
	case x.Step == traffic.StepServerMetadata && x.Issuer != nil && !x.Issuer.Unrelated:
		return []link{
			{"The metadata's issuer", x.Issuer.Issuer}, {"The metadata's authorization_endpoint", x.Issuer.AuthorizationEndpoint},
			{"The metadata's token_endpoint", x.Issuer.TokenEndpoint}, {"The metadata's registration_endpoint", x.Issuer.RegistrationEndpoint},
		}
	}
	return nil
}

// bypasses reports whether a URL is a watched server's own address. It then differs from the public one for that reason.
func bypasses(f *traffic.Flow, address string) bool {
	_, bypassed := f.Site.Bypassed(address)
	return bypassed
}

// unreadable reports whether a reply that should be judged has a body that was not kept whole.
func unreadable(x *traffic.Exchange) bool { return x.Partial && x.Status < http.StatusMultipleChoices }

var _ = onReply(at(traffic.StepResourceMetadata, traffic.StepServerMetadata, traffic.StepRegister, traffic.StepToken), Rule{
	Code: "body_unread", Title: "The reply was passed on but not checked: it is too long, or compressed with neither gzip nor deflate.",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if !unreadable(x) {
			return nil
		}
		return &problem{
			note: true, party: traffic.PartyOf(x.Server),
			expected: "a body that can be read", got: cmp.Or(x.Header.Get("Content-Encoding"), "a long one"),
			fix: "To have it checked, turn compression off at the server, or run authlab doctor.",
		}
	},
})
