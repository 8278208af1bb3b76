package main

import (
	"encoding/json"
	"errors"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"authlab/cmd/authlab/internal/options"
	"authlab/internal/check/doctor"
	"authlab/internal/oauth/jwtutil"
)

type doctorFlags struct {
	doctor.Options
	console options.Console
	asJSON  bool
}

func doctorCommand() *cobra.Command {
	var d doctorFlags
	command := &cobra.Command{
		Use:   "doctor URL",
		Short: "Check the authorization of any MCP server",
		Long: `Examines an MCP server as a client would, and reports each check with its rule and its fix.
If the server trusts an authlab on this machine, it is also sent a good token and each defective one.
It registers nothing, and calls no tool without --call. The exit code is 1 if a check fails.`,
		Args: cobra.ExactArgs(1),
		Example: `  authlab doctor http://localhost:3000/api/mcp
  authlab doctor http://localhost:8080/mcp --call add_note --arguments '{"text":"test"}'`,
		RunE: func(command *cobra.Command, args []string) error { return d.examine(command, args[0]) },
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.BoolVar(&d.asJSON, "json", false, "write the report as JSON")
	flags.StringVar(&d.Call, "call", "", "call this `tool` to see whether its scope and its user are checked; a broken server will run it")
	flags.StringVar(&d.Arguments, "arguments", "{}", "the tool's arguments, as a `JSON` object")
	flags.DurationVar(&d.Timeout, "timeout", 5*time.Second, "how long to wait for each reply")
	d.console.Define(flags, 0)
	return command
}

func (d *doctorFlags) examine(command *cobra.Command, address string) error {
	control, err := d.console.Resolve(command.Flags())
	if err != nil {
		return err
	}
	d.ConsoleURL, d.ConsoleToken = control.URL, control.ConsoleToken
	var arguments jwtutil.Object
	endpoint, err := url.Parse(address)
	switch {
	case err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Hostname() == "" || endpoint.User != nil:
		return options.Usagef("give the server's MCP URL with no user name, such as http://localhost:3000/api/mcp")
	case json.Unmarshal([]byte(d.Arguments), &arguments) != nil || arguments == nil:
		return options.Usagef("--arguments: %q is not a JSON object", d.Arguments)
	case d.Timeout <= 0:
		return options.Usagef("--timeout: it must be more than 0")
	}
	report := doctor.Examine(command.Context(), endpoint, d.Options)
	write := report.WriteText
	if d.asJSON {
		write = report.WriteJSON
	}
	if err := write(command.OutOrStdout()); err != nil || report.OK {
		return err
	}
	return errors.New("the server failed a check")
}
