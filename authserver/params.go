package authserver

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/advice"
)

const formType = "application/x-www-form-urlencoded"

// readParams reads the query of a GET or the form body of a POST.
// A parameter with no value counts as absent (RFC 6749 §3.1).
func readParams(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	encoded := r.URL.RawQuery
	if r.Method == http.MethodPost {
		body, err := httpio.ReadBody(w, r, limit.OAuthBody)
		if err != nil {
			return nil, err
		}
		if mediaType := httpio.MediaType(r.Header); mediaType != formType && len(body) > 0 {
			return nil, finding.BodyMalformed.Refuse("Content-Type: "+formType, mediaType).Because(advice.NotAForm(mediaType, body))
		}
		encoded = strings.TrimRight(string(httpio.TrimBOM(body)), "\r\n") // a body that was kept in a file
	}
	// Go refuses a bare semicolon, which a form may hold.
	params, err := url.ParseQuery(strings.ReplaceAll(encoded, ";", "%3B"))
	if err != nil {
		return nil, finding.BodyMalformed.Refuse("percent-encoded parameters", "text that does not decode")
	}
	for name, values := range params {
		if slices.ContainsFunc(values, func(v string) bool { return len(v) > limit.Parameter }) {
			return nil, finding.ParameterInvalid.Refuse(fmt.Sprintf("%s of at most %d bytes", name, limit.Parameter), "more")
		}
		if params[name] = slices.DeleteFunc(values, func(v string) bool { return v == "" }); len(params[name]) == 0 {
			delete(params, name)
			params.Set(name+advice.Empty, "ignored")
		}
	}
	if r.Method == http.MethodPost {
		for name := range r.URL.Query() {
			params.Set(name+advice.InQuery, "ignored")
		}
	}
	return params, nil
}

// readOAuthParams also refuses a parameter with two values, which two readers could take differently.
// Only resource may have several (RFC 8707 §2).
func (s *Server) readOAuthParams(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	params, err := readParams(w, r)
	if err != nil {
		return nil, err
	}
	for name, values := range params {
		if other := advice.RunIn(name, strings.Join(values, " ")); other != "" {
			return nil, finding.ParameterInvalid.Refuse("& between parameters", "another separator after "+name).
				Because(finding.Clip(other)+" has run into the value of the parameter before it.", "Join the parameters with & alone.")
		}
		if len(values) == 1 || name == "resource" {
			continue
		}
		differ := slices.ContainsFunc(values, func(v string) bool { return v != values[0] })
		repeated := finding.ParameterRepeated.Refuse("one "+name, fmt.Sprint(len(values), " of them")).Because(advice.Repeated(name))
		if err := tolerate(r.Context(), s.config.Strict || differ, repeated); err != nil {
			return nil, err
		}
	}
	return params, nil
}

func required(params url.Values, name string) (string, error) {
	if !params.Has(name) {
		return "", finding.ParameterInvalid.Refuse("the parameter "+name, "").Because(advice.Absent(params, name))
	}
	return params.Get(name), nil
}

// note records a refusal that is not being made.
func note(ctx context.Context, quirk *finding.Refusal) {
	quirk.Level = finding.LevelNote
	finding.Report(ctx, quirk.Finding)
}

// tolerate is [finding.Kind.Tolerate] for a quirk that has its own advice.
func tolerate(ctx context.Context, strict bool, quirk *finding.Refusal) error {
	if strict {
		return quirk
	}
	note(ctx, quirk)
	return nil
}
