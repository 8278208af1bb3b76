package stack

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"authlab/internal/bearer"
	"authlab/internal/faults"
	"authlab/internal/loopback"
	"authlab/internal/setting"
	"authlab/internal/target"
)

// settings is a Config with its defaults filled in, checked and parsed.
type settings struct {
	Config
	// listen is the zero address for loopback.
	listen      netip.Addr
	origins     []*url.URL
	upstream    *url.URL
	certificate *tls.Certificate
	faultTimes  map[string]int
	// exposed says that strangers may be able to reach the servers.
	exposed bool
}

func settle(config Config) (*settings, error) {
	s := &settings{Config: config, faultTimes: map[string]int{}}
	s.Algorithm, s.Verify = cmp.Or(s.Algorithm, setting.Algorithm), cmp.Or(s.Verify, setting.VerifyJWT)
	s.TokenTTL, s.RefreshTTL = cmp.Or(s.TokenTTL, setting.TokenTTL), cmp.Or(s.RefreshTTL, setting.RefreshTTL)
	s.RefreshGrace = max(cmp.Or(s.RefreshGrace, setting.RefreshGrace), 0)
	if s.Strict {
		s.RefreshGrace = 0 // RFC 6749 §6: the client must discard the old token
	}
	s.Issuer = strings.TrimSuffix(s.Issuer, "/")
	for _, check := range []func() error{
		s.checkChoices, s.checkPorts, s.checkURLs, s.checkTLS, s.checkUpstream, s.checkExternalIssuer,
		s.checkFaults, s.checkUsers, s.checkClients, s.checkResources,
	} {
		if err := check(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func oneOf(key, value string, choices ...string) error {
	if slices.Contains(choices, value) {
		return nil
	}
	return setting.Errorf(key, "%q is not one of %s", value, strings.Join(choices, ", "))
}

func lifetime(key string, ttl time.Duration) error {
	if ttl < time.Second || ttl%time.Second != 0 {
		return setting.Errorf(key, "%s is not a whole number of seconds, 1s or more", ttl)
	}
	return nil
}

func (s *settings) checkChoices() error {
	return cmp.Or(
		oneOf("alg", s.Algorithm, setting.Algorithms()...),
		oneOf("verify", s.Verify, setting.VerifyJWT, setting.VerifyIntrospect),
		setting.Wrap("scope-challenge", bearer.CheckStyle(s.ScopeChallenge)),
		lifetime("token-ttl", s.TokenTTL),
		lifetime("refresh-ttl", s.RefreshTTL),
	)
}

func (s *settings) checkPorts() error {
	ports, keys := []int{s.MCPPort, s.AuthPort, s.ConsolePort}, []string{"mcp-port", "auth-port", "console-port"}
	for i, port := range ports {
		if port < 0 || port > 65535 {
			return setting.Errorf(keys[i], "%d is not a port: use 1-65535, or 0 for a free one", port)
		}
		if first := slices.Index(ports, port); port != 0 && first < i {
			return setting.Errorf(keys[i], "%d is also the %s", port, keys[first])
		}
	}
	if s.Listen == "" || s.Listen == "localhost" {
		return nil
	}
	var err error
	if s.listen, err = netip.ParseAddr(strings.Trim(s.Listen, "[]")); err != nil {
		return setting.Errorf("listen", "%q is not an IP address such as 0.0.0.0; the ports have their own flags", s.Listen)
	}
	s.exposed = !s.listen.IsLoopback()
	return nil
}

func (s *settings) checkURLs() error {
	for _, public := range []struct{ key, value string }{{"resource-id", s.ResourceID}, {"issuer", s.Issuer}} {
		if public.value == "" {
			continue
		}
		u, err := target.Parse(public.value)
		switch {
		case err != nil:
			return setting.Wrap(public.key, err)
		case public.key == "issuer" && u.Path != "":
			return setting.Errorf(public.key, "%q has a path, but the authorization server is served at the root of its host", public.value)
		case strings.HasPrefix(u.Path, "/.well-known"):
			return setting.Errorf(public.key, "%q is where metadata goes; give the server's own URL", public.value)
		}
		s.exposed = s.exposed || !loopback.Is(u.Hostname())
	}
	for _, origin := range s.AllowOrigins {
		u, err := target.Parse(strings.TrimSuffix(origin, "/"))
		if err != nil || u.Path != "" || strings.Contains(origin, "*") {
			return setting.Errorf("allow-origin", "%q is not one origin such as https://app.example", origin)
		}
		s.origins = append(s.origins, u)
	}
	return nil
}

func (s *settings) checkTLS() error {
	switch {
	case s.TLSCert == "" && s.TLSKey == "":
		return nil
	case s.TLSKey == "":
		return setting.Errorf("tls-cert", "it needs --tls-key too")
	case s.TLSCert == "":
		return setting.Errorf("tls-key", "it needs --tls-cert too")
	}
	var err error
	s.certificate, err = loadCertificate(s.TLSCert, s.TLSKey)
	return err
}

func (s *settings) checkUpstream() error {
	if s.Upstream == "" {
		if len(s.ToolScopes) > 0 {
			return setting.Errorf("tool-scopes", "it applies only with --upstream")
		}
		return nil
	}
	u, err := url.Parse(s.Upstream)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return setting.Errorf("upstream", "give the server's MCP URL, such as http://localhost:8080/mcp")
	}
	if s.MCPPort != 0 && loopback.Is(u.Hostname()) && target.Port(u) == strconv.Itoa(s.MCPPort) {
		return setting.Errorf("upstream", "port %d is authlab's own; move your server, or change --mcp-port", s.MCPPort)
	}
	s.upstream = u
	for _, tool := range slices.Sorted(maps.Keys(s.ToolScopes)) {
		for _, scope := range s.ToolScopes[tool] {
			if err := checkOwnScope(scope); err != nil {
				return setting.Wrap("tool-scopes."+tool, err)
			}
		}
	}
	return nil
}

func (s *settings) checkExternalIssuer() error {
	hasLogin := s.IntrospectClientID != "" && s.IntrospectClientSecret != ""
	if s.ExternalIssuer == "" {
		if s.IntrospectClientID != "" || s.IntrospectClientSecret != "" {
			return setting.Errorf("introspect-client-id", "it and its secret apply only with --external-issuer")
		}
		return nil
	}
	if _, err := target.Parse(s.ExternalIssuer); err != nil {
		return setting.Wrap("external-issuer", err)
	}
	if s.Verify == setting.VerifyIntrospect && !hasLogin {
		return setting.Errorf("verify", "introspecting at an external issuer needs --introspect-client-id and --introspect-client-secret")
	}
	builtInOnly := map[string]bool{
		"issuer": s.Issuer != "", "auto-approve": s.AutoApprove != "", "cimd": s.CIMD, "users": len(s.Users) > 0,
		"clients": len(s.Clients) > 0, "client-documents": len(s.ClientDocuments) > 0, "resources": len(s.Resources) > 0,
	}
	for _, key := range slices.Sorted(maps.Keys(builtInOnly)) {
		if builtInOnly[key] {
			return setting.Errorf(key, "it sets up the built-in authorization server, which --external-issuer turns off")
		}
	}
	return nil
}

func (s *settings) checkFaults() error {
	for _, fault := range s.Faults {
		name, count, counted := strings.Cut(strings.TrimSpace(fault), "=")
		times, err := strconv.Atoi(count)
		if counted && (err != nil || times < 1) {
			return setting.Errorf("fault", "%q is not NAME, or NAME=N with N of 1 or more", fault)
		}
		if err := oneOf("fault", name, faults.Names()...); err != nil {
			return err
		}
		s.faultTimes[name] = times
	}
	return nil
}

func (s *settings) checkResources() error {
	for i, resource := range s.Resources {
		key := fmt.Sprintf("resources[%d]", i)
		if _, err := target.Parse(resource.ID); err != nil {
			return setting.Wrap(key+".id", err)
		}
		if len(resource.Scopes) == 0 {
			return setting.Errorf(key+".scopes", "%s needs at least one scope", resource.ID)
		}
		for j, scope := range resource.Scopes {
			err := checkOwnScope(scope.Name)
			if slices.ContainsFunc(resource.Scopes[:j], func(earlier Scope) bool { return earlier.Name == scope.Name }) {
				err = fmt.Errorf("%q is listed twice", scope.Name)
			}
			if err != nil {
				return setting.Wrap(key+".scopes", err)
			}
		}
	}
	return nil
}

func checkOwnScope(name string) error {
	if slices.Contains(target.UserScopes(), name) {
		return errors.New(name + " belongs to OpenID Connect, and is always available")
	}
	return target.CheckScope(name)
}
