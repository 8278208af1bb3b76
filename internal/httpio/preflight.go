package httpio

import "net/http"

// IsPreflight reports whether a request is a browser's CORS preflight.
func IsPreflight(method string, header http.Header) bool {
	return method == http.MethodOptions && header.Get("Access-Control-Request-Method") != ""
}
