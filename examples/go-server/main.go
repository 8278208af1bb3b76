// Command go-server is a protected MCP server that keeps notes for each user. It uses go-sdk and go-jose.
//
//	authlab --resource http://localhost:8080/mcp=notes:read,notes:write
//	go run ./examples/go-server
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
)

// RESOURCE_ID is the URL that clients call, the metadata's resource, and the audience that each token must have.
const RESOURCE_ID = "http://localhost:8080/mcp" //nolint:revive // the manual calls it by this name

const (
	issuer                = "http://localhost:4000"
	jwksURL               = issuer + "/.well-known/jwks.json" // jwks_uri in the issuer's metadata
	scopeRead, scopeWrite = "notes:read", "notes:write"
)

var (
	scopes      = []string{scopeRead, scopeWrite}
	toolScopes  = map[string]string{} // filled by addTool
	resource, _ = url.Parse(RESOURCE_ID)
	metadataURL = &url.URL{Scheme: resource.Scheme, Host: resource.Host, Path: "/.well-known/oauth-protected-resource" + resource.Path}
)

func main() {
	server := notesServer()
	endpoint := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true})
	http.Handle(resource.Path, allowLocalPages(guard(endpoint)))
	// The metadata needs no token: it tells a client where to get one (RFC 9728).
	http.Handle(metadataURL.Path, allowLocalPages(auth.ProtectedResourceMetadataHandler(&oauthex.ProtectedResourceMetadata{
		Resource: RESOURCE_ID, AuthorizationServers: []string{issuer}, ScopesSupported: scopes,
	})))
	listener, err := net.Listen("tcp", resource.Host)
	if err != nil {
		log.Fatal(err)
	}
	log.Println("Listening at", RESOURCE_ID)
	log.Fatal((&http.Server{ReadHeaderTimeout: 10 * time.Second}).Serve(listener))
}

// notesServer has the tools. They are given a user, and never see a token.
func notesServer() *mcp.Server {
	type note struct {
		Text string `json:"text"`
	}
	type list struct {
		Notes []string `json:"notes"`
	}
	var mu sync.Mutex
	notes := map[string][]string{}
	server := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1.0.0"}, nil)
	addTool(server, "list_notes", "Lists your notes.", scopeRead, func(user string, _ struct{}) list {
		mu.Lock()
		defer mu.Unlock()
		return list{append([]string{}, notes[user]...)}
	})
	addTool(server, "add_note", "Adds a note.", scopeWrite, func(user string, added note) note {
		mu.Lock()
		defer mu.Unlock()
		notes[user] = append(notes[user], added.Text)
		return added
	})
	return server
}

// addTool declares a tool's scope to clients and enforces it, from the same value.
func addTool[In, Out any](server *mcp.Server, name, description, scope string, run func(user string, input In) Out) {
	toolScopes[name] = scope
	declared := mcp.Meta{"securitySchemes": []map[string]any{{"type": "oauth2", "scopes": []string{scope}}}}
	mcp.AddTool(server, &mcp.Tool{Name: name, Description: description, Meta: declared},
		func(ctx context.Context, _ *mcp.CallToolRequest, input In) (_ *mcp.CallToolResult, output Out, _ error) {
			// This check also holds for a call that the guard did not recognize, such as one in a batch.
			who, _ := ctx.Value(callerKey{}).(caller)
			if !slices.Contains(who.scopes, scope) {
				return nil, output, errors.New("this tool needs the scope " + scope)
			}
			return nil, run(who.user, input), nil
		})
}

type caller struct {
	user   string
	scopes []string
}

type callerKey struct{}

// guard is the only place that reads a token. It passes on a verified caller, or answers with a challenge.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if !strings.EqualFold(scheme, "Bearer") {
			challenge(w, http.StatusUnauthorized, "", scopeRead, "Send an access token.")
			return
		}
		who, err := verify(strings.TrimSpace(token))
		if errors.Is(err, errNoKeys) { // a 401 would make the client discard a token that may be good
			log.Println(err)
			http.Error(w, errNoKeys.Error(), http.StatusServiceUnavailable)
			return
		} else if err != nil {
			challenge(w, http.StatusUnauthorized, "invalid_token", scopeRead, err.Error())
			return
		}
		// A tool cannot set the HTTP status, so the 403 that makes a client ask for more scope is sent here.
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		if needed := scopeNeeded(body); needed != "" && !slices.Contains(who.scopes, needed) {
			// Some clients ask for exactly the scopes named here, so those already held are named too.
			wanted := slices.DeleteFunc(slices.Clone(scopes), func(s string) bool { return s != needed && !slices.Contains(who.scopes, s) })
			challenge(w, http.StatusForbidden, "insufficient_scope", strings.Join(wanted, " "), "This tool needs the scope "+needed)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		r.Header.Del("Authorization")
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, who)))
	})
}

// scopeNeeded returns the scope of the tool that a request calls, or "".
func scopeNeeded(body []byte) string {
	var request struct {
		Method string
		Params struct{ Name string }
	}
	if json.Unmarshal(body, &request) != nil || request.Method != "tools/call" {
		return ""
	}
	return toolScopes[request.Params.Name]
}

// challenge tells the client where the metadata is and which scope to ask for (RFC 6750 §3).
func challenge(w http.ResponseWriter, status int, code, scope, message string) {
	header := fmt.Sprintf("Bearer resource_metadata=%q, scope=%q", metadataURL, scope)
	if code != "" {
		header += fmt.Sprintf(", error=%q", code)
	}
	w.Header().Set("WWW-Authenticate", header)
	http.Error(w, message, status)
}

// verify checks a token's signature, type, issuer, audience and times (RFC 9068 §4).
func verify(token string) (caller, error) {
	// The server chooses the algorithms. If the token could, it would choose "none".
	parsed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.RS256, jose.ES256, jose.EdDSA})
	if err != nil {
		return caller{}, err
	}
	keys, err := issuerKeys(parsed.Headers[0].KeyID)
	if err != nil {
		return caller{}, err
	}
	var claims struct {
		jwt.Claims
		Scope string `json:"scope"`
	}
	if err := parsed.Claims(keys, &claims); err != nil {
		return caller{}, err
	}
	// The same key signs ID tokens, and only the type tells them apart.
	if typ := parsed.Headers[0].ExtraHeaders[jose.HeaderType]; typ != "at+jwt" && typ != "application/at+jwt" {
		return caller{}, errors.New("the token is not an access token")
	}
	if claims.Expiry == nil || claims.Subject == "" {
		return caller{}, errors.New("the token needs exp and sub")
	}
	if err := claims.ValidateWithLeeway(jwt.Expected{Issuer: issuer, AnyAudience: []string{RESOURCE_ID}}, 0); err != nil {
		return caller{}, err
	}
	return caller{user: claims.Subject, scopes: strings.Fields(claims.Scope)}, nil
}

var errNoKeys = errors.New("the issuer's keys cannot be fetched")

var keyCache struct {
	sync.Mutex
	keys    jose.JSONWebKeySet
	fetched time.Time
}

// issuerKeys keeps the public keys for five minutes. An unknown key ID fetches them sooner, at most once a second.
func issuerKeys(id string) (jose.JSONWebKeySet, error) {
	keyCache.Lock()
	defer keyCache.Unlock()
	if age := time.Since(keyCache.fetched); age < time.Second || age < 5*time.Minute && keyCache.keys.Key(id) != nil {
		return keyCache.keys, nil
	}
	var keys jose.JSONWebKeySet
	response, err := (&http.Client{Timeout: 5 * time.Second}).Get(jwksURL)
	if err != nil {
		return keys, fmt.Errorf("%w: %w", errNoKeys, err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK || json.NewDecoder(response.Body).Decode(&keys) != nil {
		return keys, fmt.Errorf("%w: %s answered %s, with no key set", errNoKeys, jwksURL, response.Status)
	}
	keyCache.keys, keyCache.fetched = keys, time.Now()
	return keys, nil
}

// allowLocalPages lets web pages on this machine call the server (CORS), and refuses all other pages.
func allowLocalPages(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Origin")
		if origin := r.Header.Get("Origin"); origin != "" {
			if page, err := url.Parse(origin); err != nil || !slices.Contains([]string{"localhost", "127.0.0.1", "::1"}, page.Hostname()) {
				http.Error(w, "This Origin is not allowed.", http.StatusForbidden)
				return
			}
			w.Header().Set("Access-Control-Allow-Origin", origin)
			w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
			w.Header().Set("Access-Control-Expose-Headers", "WWW-Authenticate")
		}
		if r.Method == http.MethodOptions { // a preflight has no token
			w.WriteHeader(http.StatusNoContent)
			return
		}
		next.ServeHTTP(w, r)
	})
}
