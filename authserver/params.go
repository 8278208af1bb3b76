package authserver

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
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
			return nil, finding.BodyMalformed.Refuse("Content-Type: "+formType, mediaType)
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
		if len(values) == 1 || name == "resource" {
			continue
		}
		differ := slices.ContainsFunc(values, func(v string) bool { return v != values[0] })
		repeated := finding.ParameterRepeated.Refuse("one "+name, fmt.Sprint(len(values), " of them")).About(name)
		if err := repeated.Tolerate(r.Context(), s.config.Strict || differ); err != nil {
			return nil, err
		}
	}
	return params, nil
}

func required(params url.Values, name string) (string, error) {
	if !params.Has(name) {
		return "", finding.ParameterInvalid.Refuse("the parameter "+name, "").About(name)
	}
	return params.Get(name), nil
}
