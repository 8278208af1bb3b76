package main

import (
	"math"
	"strings"

	"github.com/spf13/cobra"

	"authlab/cmd/authlab/internal/options"
	"authlab/internal/check/watch"
	"authlab/internal/lab/printer"
	"authlab/internal/labconfig"
	"authlab/web"
)

type watchFlags struct {
	consolePort int
	logFormat   string
	quiet       bool
}

func watchCommand() *cobra.Command {
	var f watchFlags
	command := &cobra.Command{
		Use:   "watch PORT=URL...",
		Short: "Trace your client against your own server and issuer",
		Long: `Listens on each PORT and passes everything, unchanged, to the server at URL. It shows each exchange,
here and in the console, and says what is wrong and which side must fix it:
the client, the MCP server or the authorization server.

Give each server its watched port as its public URL, or move the server and watch the port that it had.
Passwords and cookies are never kept, and nothing is written to disk.`,
		Args: cobra.ArbitraryArgs,
		Example: `  authlab watch 8080=http://localhost:8081 9000=http://localhost:9001
  authlab watch 8080=http://localhost:8081     when the issuer is elsewhere`,
		RunE: f.run,
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.consolePort, "console-port", labconfig.ConsolePort, "`port` of the console; 0 picks a free one")
	flags.StringVar(&f.logFormat, "log-format", "text", "`format` of the output: text or json")
	flags.BoolVar(&f.quiet, "quiet", false, "print no line for each request")
	complete(command, "log-format", "text", "json")
	return command
}

func (f *watchFlags) read(command *cobra.Command, args []string) ([]watch.Route, error) {
	sources, err := options.Resolve(command.Flags())
	f.logFormat = strings.ToLower(f.logFormat)
	switch {
	case err != nil:
		return nil, err
	case len(args) == 0:
		return nil, options.Usagef("give a port to listen on and the server to pass it to, such as 8080=http://localhost:8081")
	case f.consolePort < 0 || f.consolePort > math.MaxUint16:
		return nil, sources.Explain(labconfig.Errorf("console-port", "%d is not a port from 0 to 65535", f.consolePort))
	case f.logFormat != "text" && f.logFormat != "json":
		return nil, sources.Explain(labconfig.Errorf("log-format", "%q is not one of text, json", f.logFormat))
	}
	routes, err := watch.ParseRoutes(args, f.consolePort)
	if err != nil {
		return nil, options.Usagef("%w", err)
	}
	return routes, nil
}

func (f *watchFlags) run(command *cobra.Command, args []string) error {
	routes, err := f.read(command, args)
	if err != nil {
		return err
	}
	ctx, out, asJSON := command.Context(), command.OutOrStdout(), f.logFormat == "json"
	started, err := watch.Start(ctx, watch.Config{Routes: routes, ConsolePort: f.consolePort, Console: web.NewWatchConsole})
	if err != nil {
		return err
	}
	return runUntilStopped(ctx, started, func() {
		if printer.GreetWatch(out, started.Info, asJSON); !f.quiet {
			printer.Follow(ctx, started.Trace, out, asJSON)
		}
	})
}
