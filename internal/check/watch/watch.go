// Package watch puts the trace between someone else's client and servers. It passes everything on unchanged,
// and the trace asks the rules about what it sees.
package watch

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"authlab/internal/httpio/listen"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// drainTime is how long requests have to finish on Close.
const drainTime = time.Second

// Config says what to listen on.
type Config struct {
	Routes      []Route
	ConsolePort int
	// TLS is for connections to the targets. If it is nil, the system's certificates are trusted.
	TLS *tls.Config
	// Console returns the console's handler. Its event streams are to end when running does.
	Console func(running context.Context, info labapi.Info, recorder *trace.Recorder) http.Handler
}

// Watch is a running watch.
type Watch struct {
	Info  labapi.Info
	Trace *trace.Recorder

	ports     []*listen.Port
	transport *http.Transport
	stop      context.CancelFunc
}

// Start returns once every port is served. The watch runs until Close.
func Start(ctx context.Context, config Config) (*Watch, error) {
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	w := &Watch{stop: stop, transport: newTransport(config.TLS), Info: labapi.Info{
		Version: labconfig.Version(), Instance: rand.Text(), Resources: []protected.Resource{}, Users: []labapi.Login{}, Clients: []labapi.Login{},
	}}
	for _, route := range config.Routes {
		address, err := w.bind(ctx, route.Port, "move the server that has it to another port, or choose another here")
		if err != nil {
			return nil, errors.Join(err, w.Close())
		}
		watched := traffic.Route{URL: address, Target: route.Target.String()}
		if route.Public != nil {
			watched.Public = route.Public.String()
		}
		w.Info.Watching = append(w.Info.Watching, watched)
	}
	var err error
	if w.Info.ConsoleURL, err = w.bind(ctx, config.ConsolePort, "stop what is using it, or choose another with --console-port"); err != nil {
		return nil, errors.Join(err, w.Close())
	}
	known := &traffic.Site{Routes: w.Info.Watching}
	w.Trace = trace.NewForSite(known)
	for i, route := range config.Routes {
		w.ports[i].Serve(w.Trace.WrapRoute(w.Info.Watching[i], newForwarder(route, w.transport, known)), nil)
	}
	w.ports[len(config.Routes)].Serve(config.Console(running, w.Info, w.Trace), nil)
	return w, nil
}

func (w *Watch) bind(ctx context.Context, number int, advice string) (address string, err error) {
	port, err := listen.Bind(ctx, netip.Addr{}, number)
	if err != nil {
		return "", fmt.Errorf("cannot listen on port %d (%w); %s", number, err, advice)
	}
	w.ports = append(w.ports, port)
	return fmt.Sprintf("http://localhost:%d", port.Number()), nil
}

// Close stops the watch, giving requests a second to finish.
func (w *Watch) Close() (err error) {
	w.stop()
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	for _, port := range w.ports {
		err = errors.Join(err, port.Close(ctx))
	}
	w.transport.CloseIdleConnections()
	return err
}
