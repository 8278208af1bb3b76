package httpio_test

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"authlab/internal/httpio"
	lt "authlab/internal/testkit/labtest"
)

func TestAHeaderIsReadOrRefusedWithoutItsValue(t *testing.T) {
	header, err := httpio.ParseHeaders([]string{" x-key : a:b ", "X-Key:c"})
	lt.Must(t, err)
	lt.Equal(t, strings.Join(header["X-Key"], " "), "a:b c")
	for _, line := range []string{"hidden", "Bearer hidden: x", "X-Key:", "X-Key: hidden\r\nOther: x", "Host: hidden"} {
		if _, err := httpio.ParseHeaders([]string{line}); err == nil || strings.Contains(err.Error(), "hidden") {
			t.Errorf("%q: got %v", line, err)
		}
	}
}

func TestACertificateIsTrustedAsPeopleSaveIt(t *testing.T) {
	tunnel := lt.StartTunnel(t, true)
	text, err := os.ReadFile(tunnel.CACert)
	lt.Must(t, err)
	file := filepath.Join(t.TempDir(), "ca")
	for saved, good := range map[string]bool{
		string(text): true, "\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n"): true, string(tunnel.Certificate().Raw): true, "a key": false,
	} {
		lt.Must(t, os.WriteFile(file, []byte(saved), 0o600))
		config, err := httpio.Trusting(file)
		if lt.Equal(t, err == nil, good); good {
			config.ServerName = "example.com"
			connection, err := (&tls.Dialer{Config: config}).DialContext(t.Context(), "tcp", tunnel.Listener.Addr().String())
			lt.Must(t, err)
			lt.Must(t, connection.Close())
		}
	}
}
