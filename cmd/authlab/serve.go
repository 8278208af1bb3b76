package main

import (
	"context"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"authlab/cmd/authlab/internal/options"
	"authlab/internal/lab/faults"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/bearer"
)

func serveCommand() *cobra.Command {
	var server options.Server
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the authorization server, the MCP server and the console",
		Args:  cobra.NoArgs,
		Example: `  authlab                                        run with the defaults
  authlab demo                                   watch the whole flow, narrated
  authlab --ephemeral --auto-approve alice       for a client with no browser
  authlab --upstream http://localhost:8080/mcp   put OAuth in front of your server
  authlab --fault wrong-state                    see whether your client notices`,
		RunE: func(command *cobra.Command, _ []string) error { return serve(command, &server) },
	}
	server.Define(command.Flags())
	complete(command, "alg", labconfig.Algorithms()...)
	complete(command, "verify", labconfig.VerifyJWT, labconfig.VerifyIntrospect)
	complete(command, "scope-challenge", bearer.Style403, bearer.Style401, bearer.StyleToolResult)
	complete(command, "log-format", "text", "json")
	complete(command, "fault", faults.Names()...)
	return command
}

func serve(command *cobra.Command, server *options.Server) error {
	// A script may read the ready line and close the pipe.
	signal.Ignore(syscall.SIGPIPE)
	tuneRuntime()
	ctx := command.Context()
	started, logOptions, err := server.Start(context.WithoutCancel(ctx), command.Flags())
	if err != nil {
		return err
	}
	logged := make(chan struct{})
	go func() {
		defer close(logged)
		started.Log(ctx, command.OutOrStdout(), logOptions)
	}()
	<-ctx.Done()
	err = started.Close()
	select {
	case <-logged:
	case <-time.After(200 * time.Millisecond): // nobody is reading the output
	}
	return err
}
