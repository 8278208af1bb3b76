package authserver_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAPinnedDocumentWorksWithNoNetwork(t *testing.T) {
	t.Parallel()
	const id = "https://app.invalid/client.json"
	lab := lt.Start(t, stack.Config{CIMD: true, ClientDocuments: []string{
		`{"client_id":"` + id + `","client_name":"Pinned app","redirect_uris":["http://localhost/callback"]}`,
	}})
	lt.Equal(t, lab.Get(lab.Auth+"/.well-known/oauth-authorization-server").At("client_id_metadata_document_supported"), "true")

	browser := lab.NewBrowser()
	consent := browser.Consent("alice", "client_id", id).Want(200, "Pinned app", "Described by app.invalid")
	issued := lab.Redeem(browser.Submit(consent).Answer().Get("code"), "client_id", id).Want(200)
	lt.Equal(t, lt.Claim(issued.At("access_token"), "client_id"), id)
	lab.Authorize("client_id", id, "redirect_uri", "http://localhost/other").Want(400, "redirect")
}

func TestADocumentOnThisMachineIsNeverFetched(t *testing.T) {
	t.Parallel()
	site := httptest.NewTLSServer(http.NotFoundHandler())
	defer site.Close()
	lab := lt.Start(t, stack.Config{CIMD: true})
	lab.Authorize("client_id", site.URL+"/client.json").Want(400, "127.0.0.1 is a private or special address")
}
