package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
)

// settings are those of a site; see site.js and go-sdk.js.
type settings struct {
	URL, Path, Issuer, KeysURL, IntrospectionURL string
	Introspector                                 struct{ ID, Secret string }
	Tokens, Version, Replies                     string
	Scopes, CORSOmits                            []string
	Sessions, BindsSessions                      bool
	PageSize                                     int
}

func serve() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Printf("http://%s\n", listener.Addr())
	var s settings
	if err := json.NewDecoder(os.Stdin).Decode(&s); err != nil {
		return err
	}

	metadataPath := "/.well-known/oauth-protected-resource" + s.Path
	guard := auth.RequireBearerToken(s.verify, &auth.RequireBearerTokenOptions{
		ResourceMetadataURL: strings.TrimSuffix(s.URL, s.Path) + metadataPath, Scopes: s.Scopes[:1],
	})
	notes := s.notes()
	transport := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return notes },
		&mcp.StreamableHTTPOptions{Stateless: !s.Sessions, JSONResponse: s.Replies == "json"})

	mux := http.NewServeMux()
	mux.Handle(cmp.Or(s.Path, "/{$}"), s.cors(guard(transport)))
	mux.Handle(metadataPath, auth.ProtectedResourceMetadataHandler(&oauthex.ProtectedResourceMetadata{
		Resource: s.URL, AuthorizationServers: []string{s.Issuer}, ScopesSupported: s.Scopes,
	}))
	return (&http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}).Serve(listener)
}

func (s settings) notes() *mcp.Server {
	options := &mcp.ServerOptions{PageSize: s.PageSize}
	if s.Version != "" {
		options.SupportedProtocolVersions = []string{s.Version}
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1"}, options)
	for name, text := range map[string]string{"list_notes": "The notes of %s", "touch_notes": "Touched the notes of %s"} {
		tool := &mcp.Tool{Name: name, InputSchema: json.RawMessage(`{"type":"object"}`), Annotations: &mcp.ToolAnnotations{ReadOnlyHint: name == "list_notes"}}
		server.AddTool(tool, func(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			said := fmt.Sprintf(text, request.Extra.TokenInfo.Extra["user"])
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: said}}}, nil
		})
	}
	return server
}

func (s settings) cors(next http.Handler) http.Handler {
	list := func(names ...string) string {
		return strings.Join(slices.DeleteFunc(names, func(name string) bool { return slices.Contains(s.CORSOmits, name) }), ", ")
	}
	if slices.Contains(s.CORSOmits, "*") {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Access-Control-Expose-Headers", list("WWW-Authenticate", "Mcp-Session-Id"))
		if r.Method != http.MethodOptions {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
		w.Header().Set("Access-Control-Allow-Headers",
			list("Authorization", "Content-Type", "Last-Event-ID", "Mcp-Protocol-Version", "Mcp-Session-Id", "Mcp-Method", "Mcp-Name"))
		w.WriteHeader(http.StatusNoContent)
	})
}
