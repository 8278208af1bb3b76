package watch

import (
	"cmp"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/access"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/limit"
	"authlab/internal/oauth/discovery"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// site is what has been learnt of the watched servers. It outlasts flows, since clients keep what they have discovered.
type site struct {
	watching []labapi.Watched

	mu sync.Mutex
	// steps holds the endpoints that metadata or use has shown, and servers which server each host is.
	steps   map[place]string
	servers map[string]string

	// The rest is used only by judges, which run one at a time.
	resources      recent[discovery.Resource]
	issuers        recent[issuer]
	clients        recent[registration]
	authorizations recent[authorization]
	grants         recent[grant]
}

func newSite(watching []labapi.Watched) *site {
	return &site{watching: watching, steps: map[place]string{}, servers: map[string]string{}}
}

// recent keeps the newest of something.
type recent[Item any] []*Item

func (r *recent[Item]) add(item *Item) {
	*r = append(slices.Delete(*r, 0, max(0, len(*r)+1-limit.WatchMemory)), item)
}

// find returns the newest that fits, or nil.
func (r recent[Item]) find(fits func(*Item) bool) *Item {
	for _, item := range slices.Backward(r) {
		if fits(item) {
			return item
		}
	}
	return nil
}

// learn records which step an endpoint serves.
func (s *site) learn(address, step string) {
	at := placeOf(address)
	if at.host == "" || len(at.path) > limit.RedirectURI {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.steps) >= limit.WatchMemory {
		clear(s.steps)
		clear(s.servers)
	}
	s.steps[at] = step
	if s.servers[at.host] != trace.ResourceServer { // which stays so if it is an issuer too
		s.servers[at.host] = serverOf(step)
	}
}

func (s *site) stepAt(at place) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.steps[at]
}

func (s *site) serverAt(host string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.servers[host], trace.ResourceServer)
}

func serverOf(step string) string {
	if step == trace.StepCall || step == trace.StepChallenge || step == trace.StepResourceMetadata {
		return trace.ResourceServer
	}
	return trace.AuthServer
}

func partyOf(server string) finding.Party {
	if server == trace.AuthServer {
		return finding.Issuer
	}
	return finding.Server
}

// Identify goes by the metadata that has passed, and then by the shape of the exchange.
func (s *site) Identify(x *traffic.Exchange) (server, step string) {
	at := placeOf(x.URL)
	step = cmp.Or(s.stepAt(at), wellKnown(at.path))
	if access.IsPreflight(x.Method, x.RequestHeader) {
		if step == "" {
			return s.serverAt(at.host), trace.StepPreflight
		}
		return serverOf(step), trace.StepPreflight
	}
	switch step = cmp.Or(step, s.byShape(x, at)); {
	case step == trace.StepOther:
		return s.serverAt(at.host), step
	case step == trace.StepServerMetadata && x.Status != http.StatusOK:
		return s.serverAt(at.host), step
	case step == trace.StepAuthorize && x.Method != http.MethodGet:
		step = trace.StepSignIn // the page's form posts back to where it came from
	case step == trace.StepRegister && httpio.MediaType(x.RequestHeader) == "application/x-www-form-urlencoded" && !strings.HasPrefix(x.RequestBody, "{"):
		step = trace.StepSignIn
	case step == trace.StepCall && x.Status == http.StatusUnauthorized && tokenOf(x) == "":
		step = trace.StepChallenge
	}
	return serverOf(step), step
}

func wellKnown(path string) string {
	switch {
	case strings.Contains(path, protected.MetadataPath):
		return trace.StepResourceMetadata
	case strings.Contains(path, discovery.OAuthPath) || strings.Contains(path, discovery.OpenIDPath):
		return trace.StepServerMetadata
	}
	return ""
}

// byShape must not take a sign-in form for a step of the protocol, whose parameters are kept.
func (s *site) byShape(x *traffic.Exchange, at place) string {
	_, rawQuery, _ := strings.Cut(x.URL, "?")
	query, _ := url.ParseQuery(rawQuery) // what does parse is kept
	form, get, post := formOf(x), x.Method == http.MethodGet, x.Method == http.MethodPost
	sends := func(member string) bool { return post && strings.Contains(x.RequestBody, `"`+member+`"`) }
	returns := func(member string) bool { return x.Status == http.StatusOK && x.Object()[member] != nil }
	_, challenges := x.Challenge()
	atIssuer := s.serverAt(at.host) == trace.AuthServer
	isPage := httpio.MediaType(x.Header) == "text/html" || x.Status/100 == 3
	switch {
	case post && trace.NamesMCPMethod(x.RequestBody), x.RequestHeader.Get("Mcp-Session-Id")+x.RequestHeader.Get("Mcp-Protocol-Version") != "" && !get,
		!atIssuer && (sends("jsonrpc") && x.Status >= http.StatusBadRequest || get && strings.Contains(x.RequestHeader.Get("Accept"), "text/event-stream")):
		return trace.StepCall
	case post && form.Has("grant_type"):
		return trace.StepToken
	case post && (form.Has("redirect_uris") || form.Has("grant_types")) && (!s.authorizesAt(at.host, 0) || strings.HasPrefix(path.Base(at.path), "reg")):
		return trace.StepRegister
	case post && form.Has("token") && returns("active"):
		return trace.StepIntrospect
	case get && query.Has("client_id") && (query.Has("response_type") || query.Has("redirect_uri")) && !s.authorizesAt(at.host, x.Status):
		return trace.StepAuthorize
	case get && returns("authorization_servers"):
		return trace.StepResourceMetadata
	case get && returns("token_endpoint"):
		return trace.StepServerMetadata
	case get && returns("keys"):
		return trace.StepKeys
	case slices.Contains([]string{"mcp", "sse"}, path.Base(at.path)) && !strings.Contains(x.RequestHeader.Get("Accept"), "text/html"),
		x.Status == http.StatusUnauthorized && challenges && !atIssuer:
		return trace.StepCall
	case (isPage || post && len(form) > 0) && isDocument(x, at) && (atIssuer || s.authorizesAt(at.host, 0)):
		return trace.StepSignIn
	}
	return trace.StepOther
}

// authorizesAt reports whether the host's authorization endpoint is known, in which case another path that is given its
// parameters is a page that it leads to. One that answers 404 is a client's wrong guess.
func (s *site) authorizesAt(host string, status int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for at, step := range s.steps {
		if at.host == host && step == trace.StepAuthorize {
			return status != http.StatusNotFound
		}
	}
	return false
}

// isDocument tells a page from the icons and scripts that it loads.
func isDocument(x *traffic.Exchange, at place) bool {
	if destination := x.RequestHeader.Get("Sec-Fetch-Dest"); destination != "" {
		return destination == "document" || destination == "iframe"
	}
	return !slices.Contains([]string{".ico", ".css", ".js", ".png", ".svg"}, path.Ext(at.path))
}

// formOf returns the parameters in a request's body, which some clients wrongly send as JSON.
func formOf(x *traffic.Exchange) url.Values {
	members := (&traffic.Exchange{Body: x.RequestBody}).Object()
	if members == nil {
		form, _ := url.ParseQuery(x.RequestBody) // what does parse is kept
		return form
	}
	form := url.Values{}
	for name := range members {
		form.Set(name, members.Text(name))
	}
	return form
}
