package httpio

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"authlab/internal/text/textfile"
)

// ParseHeaders reads headers that a user wrote as "Name: value". Its errors never quote a value, which is usually a secret.
func ParseHeaders(lines []string) (http.Header, error) {
	header := http.Header{}
	for _, line := range lines {
		name, value, paired := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		switch {
		case !paired || !httpguts.ValidHeaderFieldName(name):
			return nil, errors.New(`write a header as "Name: value"`)
		case value == "":
			return nil, fmt.Errorf("%s has no value; if it comes from a variable, that is not set", name)
		case !httpguts.ValidHeaderFieldValue(value):
			return nil, fmt.Errorf("the value of %s has a line break or another control character", name)
		case slices.Contains([]string{"host", "content-length", "transfer-encoding", "connection"}, strings.ToLower(name)):
			return nil, fmt.Errorf("%s is set by HTTP itself", name)
		}
		header.Add(name, value)
	}
	return header, nil
}

// Trusting returns TLS settings that trust the certificates in a PEM or DER file as well as the system's.
// It returns nil, which is the default, if file is "".
func Trusting(file string) (*tls.Config, error) {
	if file == "" {
		return nil, nil //nolint:nilnil // net/http takes nil for its default
	}
	raw, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool() // a container may have none
	}
	if certificate, err := x509.ParseCertificate(raw); err == nil {
		roots.AddCert(certificate)
	} else if text, err := textfile.Read(file); err != nil || !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate; give the CA's certificate, not a key", file)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}
