package faults

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/jwtutil"
	"authlab/resource"
)

// The .invalid domain never resolves (RFC 6761 §6.4), so a client that follows these reaches nobody.
const (
	OtherResource = "https://other-resource.invalid"
	OtherIssuer   = "https://other-issuer.invalid"
)

const (
	delay      = 2 * time.Second
	issPromise = "authorization_response_iss_parameter_supported"
)

func replace(name, value string) func(jwtutil.Object) bool {
	return func(reply jwtutil.Object) bool {
		reply.SetText(name, value)
		return true
	}
}

func remove(name string) func(jwtutil.Object) bool {
	return func(reply jwtutil.Object) bool {
		_, had := reply[name]
		delete(reply, name)
		return had
	}
}

func noChallenge(c *call) bool {
	return !c.atAuthServer && c.editHeader(func(status int, header http.Header) {
		if status == http.StatusUnauthorized && c.fire() {
			delete(header, bearer.HeaderName)
		}
	})
}

func resourceMismatch(c *call) bool {
	return c.atResourceMetadata() && c.editJSON(replace("resource", OtherResource))
}

func issuerMismatch(c *call) bool {
	return c.atServerMetadata() && c.editJSON(replace("issuer", OtherIssuer))
}

func scopeMismatch(c *call) bool {
	if c.at("/authorize") {
		// The issuer's own advice is to go by the metadata.
		return c.editAnswer(func(answer url.Values) bool {
			answer.Set("error_description", "The scopes are unknown. Ask for the scope in the MCP server's challenge.")
			return answer.Get("error") == "invalid_scope"
		})
	}
	return c.atResourceMetadata() && c.editJSON(func(reply jwtutil.Object) bool {
		reply["scopes_supported"] = json.RawMessage(`["legacy.read","legacy.write"]`)
		return true
	})
}

func noPKCEMetadata(c *call) bool {
	return c.atServerMetadata() && c.editJSON(remove("code_challenge_methods_supported"))
}

func noRegistration(c *call) bool {
	if c.at("/register") {
		return c.refuse(finding.PathUnknown.Refuse("a client that needs no registration", c.r.URL.Path))
	}
	return c.atServerMetadata() && c.editJSON(remove("registration_endpoint"))
}

func oidcDiscoveryOnly(c *call) bool {
	return strings.HasPrefix(c.r.URL.Path, discovery.OAuthPath) && c.hide(discovery.OpenIDPath)
}

func denyConsent(c *call) bool {
	return c.editAnswer(func(answer url.Values) bool {
		approved := answer.Has("code")
		answer.Del("code")
		answer.Set("error", finding.ConsentDenied.OAuth)
		answer.Set("error_description", finding.ConsentDenied.Summary)
		return approved
	})
}

func wrongState(c *call) bool {
	return c.editAnswer(func(answer url.Values) bool {
		answer.Set("state", "not-"+answer.Get("state"))
		return true
	})
}

func wrongIss(c *call) bool {
	return c.editAnswer(func(answer url.Values) bool {
		answer.Set("iss", OtherIssuer)
		return true
	})
}

func missingIss(c *call) bool {
	return c.editAnswer(func(answer url.Values) bool {
		answer.Del("iss")
		return true
	})
}

func unadvertisedWrongIss(c *call) bool {
	return c.atServerMetadata() && c.editJSON(remove(issPromise)) || wrongIss(c)
}

func issTrailingSlash(c *call) bool {
	return c.editAnswer(func(answer url.Values) bool {
		answer.Set("iss", answer.Get("iss")+"/")
		return true
	})
}

func forgetClient(c *call) bool { return c.refuseClient("one that has been forgotten") }

// refuseClient answers as the issuer does to a client that it does not know.
func (c *call) refuseClient(got string) bool {
	return c.refuseAtIssuer(finding.ClientUnknown.Refuse("the client_id of a registered client", got))
}

// refuseAtIssuer answers /authorize with a page, and /token with JSON.
func (c *call) refuseAtIssuer(refusal *finding.Refusal) bool {
	if c.at("/authorize") && c.fire() {
		c.Render.Refuse(c.w, c.r, refusal)
		return true
	}
	return c.at("/token") && c.refuse(refusal)
}

func audienceMismatch(c *call) bool {
	return c.at("/token") && c.editJSON(func(reply jwtutil.Object) bool {
		token := jwtutil.Peek(reply.Text("access_token"))
		if token == nil {
			return false
		}
		token.Claims.SetText("aud", OtherResource)
		signed, err := c.Auth.Sign(token.Claims)
		reply.SetText("access_token", signed)
		return err == nil
	})
}

func refreshRejected(c *call) bool {
	return c.at("/token") && c.form().Get("grant_type") == "refresh_token" &&
		c.refuse(finding.GrantInvalid.Refuse("a live refresh token", "one that is rejected"))
}

func noRefreshToken(c *call) bool { return c.at("/token") && c.editJSON(remove("refresh_token")) }

func formEncodedToken(c *call) bool {
	return c.at("/token") && c.editReply(func(reply jwtutil.Object) (string, string) {
		form := url.Values{}
		for name, value := range reply {
			form.Set(name, cmp.Or(reply.Text(name), string(value)))
		}
		return "application/x-www-form-urlencoded", form.Encode()
	})
}

func tokenUnavailable(c *call) bool {
	return c.at("/token") && c.refuse(finding.Unavailable.Refuse("a working token endpoint", "an outage"))
}

func jwksUnavailable(c *call) bool {
	return c.at(discovery.JWKSPath) && c.refuse(finding.Unavailable.Refuse("the key set", "an outage"))
}

// alwaysInsufficientScope runs behind the real guard, so a bad token still gets its 401.
func alwaysInsufficientScope(c *call) bool {
	message := c.message()
	if message.Text("method") != "tools/call" || c.token() == "" {
		return false
	}
	c.Guarded(http.HandlerFunc(func(w http.ResponseWriter, verified *http.Request) {
		if !c.fire() {
			c.next.ServeHTTP(w, c.r)
			return
		}
		caller, _ := resource.CallerFrom(verified.Context())
		stepUp := bearer.NewStepUp(c.MetadataURL, c.ScopeChallenge, c.Resource.ScopeNames(), caller.Scopes)
		stepUp.AnswerCall(w, verified, message["id"])
	})).ServeHTTP(c.w, c.r)
	return true
}

func slow(c *call) bool {
	if c.atMCP() && c.fire() {
		c.body() // a client's hanging up is noticed only once its body has been read
		select {
		case <-time.After(delay):
		case <-c.r.Context().Done():
			httpio.Refuse(c.w, c.r, finding.Unavailable.Refuse("a client that waits", "one that gave up"))
			return true
		}
	}
	return false
}
