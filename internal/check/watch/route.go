package watch

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// Route is a port to listen on, or 0 for a free one, and the server to pass it to.
type Route struct {
	Port   int
	Target *url.URL
	// Public is the origin of a tunnel that leads to the port, or nil.
	Public *url.URL
}

// ParseRoutes reads arguments of the form PORT=URL.
func ParseRoutes(args []string, consolePort int) ([]Route, error) {
	var routes []Route
	listening := map[string]bool{localHost(consolePort): true}
	for _, arg := range args {
		port, target, err := parsePair(arg, "8080=http://localhost:8081", "server")
		if err != nil {
			return nil, err
		}
		route := Route{Port: port, Target: target}
		own := localHost(route.Port)
		if route.Port != 0 && listening[own] {
			return nil, fmt.Errorf("port %d is given twice: each argument and --console-port needs its own", route.Port)
		}
		listening[own], routes = true, append(routes, route)
	}
	for _, route := range routes {
		if listening[traffic.PlaceOf(route.Target.String()).Host] && route.Target.Port() != "0" {
			return nil, fmt.Errorf("%s would be the watch itself: give the port that the server really listens on", route.Target)
		}
	}
	return routes, nil
}

// SetPublicURLs reads values of the form PORT=URL. Those for port 0 go to the routes with that port in turn.
func SetPublicURLs(routes []Route, values []string) error {
	for _, value := range values {
		port, public, err := parsePair(value, "8080=https://mcp.example.com", "public URL")
		if err != nil {
			return err
		}
		i := slices.IndexFunc(routes, func(route Route) bool { return route.Port == port && route.Public == nil })
		switch {
		case i >= 0:
			public.Host = strings.TrimSuffix(strings.ToLower(public.Host), map[string]string{"http": ":80", "https": ":443"}[public.Scheme])
			routes[i].Public = public
		case slices.ContainsFunc(routes, func(route Route) bool { return route.Port == port }):
			return fmt.Errorf("port %d is given two public URLs", port)
		default:
			return fmt.Errorf("port %d is not watched: give the PORT of one of the PORT=URL arguments, and point the tunnel at that", port)
		}
	}
	return nil
}

// parsePair reads PORT=URL, where the URL is an origin. what says whose it is.
func parsePair(pair, example, what string) (int, *url.URL, error) {
	number, address, ok := strings.Cut(pair, "=")
	port, err := strconv.ParseUint(strings.TrimPrefix(number, ":"), 10, 16)
	if !ok || err != nil {
		return 0, nil, fmt.Errorf("%q is not PORT=URL, such as %s, with a port from 0 to 65535", number, example)
	}
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = ":" + address
	}
	given, err := protected.Parse(protected.CompleteURL(address))
	if err != nil {
		return 0, nil, fmt.Errorf("the %s for port %d: %w", what, port, err)
	}
	origin := &url.URL{Scheme: given.Scheme, Host: given.Host}
	if strings.Trim(given.Path, "/") != "" {
		return 0, nil, fmt.Errorf("paths pass unchanged, so give the %s without one: %d=%s", what, port, origin)
	}
	return int(port), origin, nil
}

func localHost(port int) string { return "localhost:" + strconv.Itoa(port) }
