package watch

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// Route is a port to listen on, or 0 for a free one, and the server to pass it to.
type Route struct {
	Port   int
	Target *url.URL
}

// ParseRoutes reads arguments of the form PORT=URL.
func ParseRoutes(args []string, consolePort int) ([]Route, error) {
	var routes []Route
	listening := map[string]bool{localHost(consolePort): true}
	for _, arg := range args {
		route, err := parseRoute(arg)
		if err != nil {
			return nil, err
		}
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

func parseRoute(arg string) (Route, error) {
	number, address, ok := strings.Cut(arg, "=")
	port, err := strconv.ParseUint(strings.TrimPrefix(number, ":"), 10, 16)
	if !ok || err != nil {
		return Route{}, fmt.Errorf("%q is not PORT=URL, such as 8080=http://localhost:8081, with a port from 0 to 65535", number)
	}
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = ":" + address
	}
	target, err := protected.Parse(protected.CompleteURL(address))
	if err != nil {
		return Route{}, fmt.Errorf("the server for port %d: %w", port, err)
	}
	origin := &url.URL{Scheme: target.Scheme, Host: target.Host}
	if strings.Trim(target.Path, "/") != "" {
		return Route{}, fmt.Errorf("paths pass unchanged, so give the server without one: %d=%s", port, origin)
	}
	return Route{Port: int(port), Target: origin}, nil
}

func localHost(port int) string { return "localhost:" + strconv.Itoa(port) }
