package stack

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"authlab/internal/httpio/listen"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/protected"
	"authlab/internal/text/textfile"
)

// localTransport sends requests for the stack's own URLs straight to its listeners, so that a public
// URL never takes them through a tunnel. It reaches nothing else.
type localTransport struct {
	*http.Transport
	scheme string
	// addresses maps an origin to the listener that serves it.
	addresses map[string]string
}

func newLocalTransport(certificate *tls.Certificate) *localTransport {
	t := &localTransport{Transport: &http.Transport{MaxIdleConnsPerHost: 32}, scheme: "http", addresses: map[string]string{}}
	if certificate != nil {
		t.scheme = "https"
		t.TLSClientConfig = &tls.Config{
			// The certificate need not name 127.0.0.1 or be trusted here, so it is pinned instead.
			InsecureSkipVerify: true,
			VerifyConnection: func(state tls.ConnectionState) error {
				if !bytes.Equal(state.PeerCertificates[0].Raw, certificate.Certificate[0]) {
					return errors.New("the listener's certificate is not the stack's own")
				}
				return nil
			},
		}
	}
	return t
}

func (t *localTransport) route(port *listen.Port, urls ...*url.URL) {
	for _, u := range urls {
		t.addresses[protected.Origin(u)] = port.LocalAddress()
	}
}

func (t *localTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	address, ok := t.addresses[protected.Origin(request.URL)]
	if !ok {
		return nil, fmt.Errorf("%s is not one of this stack's servers", request.URL.Host)
	}
	request = request.Clone(request.Context())
	request.Host, request.URL.Scheme, request.URL.Host = request.URL.Host, t.scheme, address
	return t.Transport.RoundTrip(request)
}

func loadCertificate(certFile, keyFile string) (*tls.Certificate, error) {
	certPEM, err := textfile.Read(certFile)
	if err != nil {
		return nil, labconfig.Wrap("tls-cert", err)
	}
	keyPEM, err := textfile.Read(keyFile)
	if err != nil {
		return nil, labconfig.Wrap("tls-key", err)
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return nil, labconfig.Errorf("tls-cert", "%s and %s are not a PEM certificate and its key: %s",
			certFile, keyFile, strings.TrimPrefix(err.Error(), "tls: "))
	}
	return &certificate, nil
}
