package doctor

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/jwtutil"
)

const garbageToken = "not-a-token"

func (e *examination) garbage(ctx context.Context) outcome {
	if e.challenged == nil {
		return e.because("unauthorized")
	}
	reply, err := e.present(ctx, garbageToken)
	if err != nil {
		return e.after(fail(err.Error()), "good-token")
	}
	challenge, _ := reply.Challenge()
	switch {
	case admitted(reply):
		return fail("it got in: the server does not verify tokens at all").showing(3).mend("Verify each token with the issuer's keys, or by introspection.")
	case reply.Status == http.StatusTooManyRequests:
		return limited(reply)
	case reply.Status != http.StatusUnauthorized:
		return e.after(fail("expected 401, got "+reply.Outcome()), "good-token")
	case e.welcomed == nil && (challenge.Error == "" || rules.SaysNoToken(reply)) && e.explain(garbageToken, reply).Code == finding.AuthorizationStripped.Code:
		return e.after(warn("it got the very answer that no token gets, "+reply.Outcome()+": a gateway may strip the Authorization header, which a good token would show").
			mend(`Have each proxy before the server forward Authorization, and refuse a bad token with error="invalid_token".`), "good-token", "challenge")
	case challenge.Error != "invalid_token":
		return e.after(warn(`it was refused, but with no challenge that has error="invalid_token"`), "challenge")
	}
	return pass("401 with invalid_token")
}

// altered returns a copy of the good token with a defect that needs no key, or "".
func (e *examination) altered(defect string) string {
	parts, isJWT := strings.Split(e.token, "."), jwtutil.Peek(e.token) != nil
	switch {
	case defect == labapi.DefectAlgNone && isJWT:
		header := jwtutil.Peek(e.token).Header
		header.SetText("alg", "none")
		encoded, _ := json.Marshal(header) // it has just been decoded
		return base64.RawURLEncoding.EncodeToString(encoded) + "." + parts[1] + "."
	case defect == labapi.DefectBadSignature && isJWT && parts[2] == "":
		return e.token + "AAAA"
	case defect == labapi.DefectBadSignature:
		// The middle of the last part: the last character of base64 has bits that do not count.
		at := len(e.token) - 1 - len(parts[len(parts)-1])/2
		if e.token[at] == '0' {
			return e.token[:at] + "1" + e.token[at+1:]
		}
		return e.token[:at] + "0" + e.token[at+1:]
	}
	return ""
}

func (e *examination) defective(ctx context.Context, defect string) outcome {
	var token string
	if defect == labapi.DefectBadSignature || defect == labapi.DefectAlgNone {
		if e.welcomed == nil {
			return e.because("good-token")
		}
		if token = e.altered(defect); token == "" {
			return skip("the token is opaque, which is fine: only its issuer can read it").aside()
		}
		e.secrets = append(e.secrets, token)
	} else {
		if reason, lacking := e.mintedControl(ctx); lacking {
			return reason
		}
		var err error
		if token, err = e.mint(ctx, "alice", e.everyScope(), defect); err != nil {
			return skip(err.Error())
		}
	}
	reply, err := e.present(ctx, token)
	if err != nil {
		return e.after(fail(err.Error()).aside(), "garbage-token")
	}
	_, challenged := reply.Challenge()
	switch {
	// Where anyone can write a token, what the server makes of its claims does not matter yet.
	case admitted(reply) && e.results["garbage-token"].mistake != 0:
		return e.after(fail("it got in: "+reply.Outcome()), "garbage-token", labapi.DefectBadSignature)
	case admitted(reply):
		return e.after(fail("it got in: "+reply.Outcome()), labapi.DefectBadSignature)
	case reply.Status == http.StatusUnauthorized && challenged:
		return pass("401 with a challenge")
	case reply.Status == http.StatusTooManyRequests:
		return limited(reply)
	case reply.Status == http.StatusUnauthorized && defect != labapi.DefectExpired && e.results["challenge"].isProblem():
		return pass("401")
	case reply.Status == http.StatusUnauthorized && e.results["challenge"].isProblem():
		return e.because("challenge")
	case defect == labapi.DefectExpired:
		return e.after(fail("only a 401 with a challenge makes a client refresh, but it got "+reply.Outcome()), "garbage-token")
	}
	return e.after(warn("it was kept out, but not by a 401 with a challenge: "+reply.Outcome()).aside(), "garbage-token")
}
