package main

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"authlab/cmd/authlab/internal/options"
	"authlab/internal/lab/labapi"
	"authlab/internal/teach/lessons"
	"authlab/internal/teach/tour"
	"authlab/stack"
)

func demoCommand() *cobra.Command {
	var mistake int
	command := &cobra.Command{
		Use:   "demo",
		Short: "Narrate the whole flow, from real requests to a throw-away stack",
		Args:  cobra.NoArgs,
		Example: `  authlab demo               from the first 401 to a refreshed token
  authlab demo --mistake 3   make one of the seven classic mistakes, and see what it costs`,
		RunE: func(command *cobra.Command, _ []string) error {
			if _, err := options.Resolve(command.Flags()); err != nil {
				return err
			}
			if count := len(lessons.List()); mistake < 0 || mistake > count || mistake == 0 && command.Flags().Changed("mistake") {
				return options.Usagef("--mistake: %d is not one of the mistakes 1 to %d", mistake, count)
			}
			return demo(command.Context(), command.OutOrStdout(), mistake)
		},
	}
	command.Flags().IntVar(&mistake, "mistake", 0, "run the lesson on classic mistake `N`, from 1 to 7")
	return command
}

func demo(ctx context.Context, w io.Writer, mistake int) (err error) {
	started, err := stack.Start(ctx, stack.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, started.Close()) }()
	control := labapi.Client{URL: started.ConsoleURL()}
	if mistake == 0 {
		return tour.Demo(ctx, tour.Lab{
			MCPURL: started.ResourceID(), RedirectURI: "http://localhost/callback", Transport: &http.Transport{}, Mint: control.Mint,
		}, w)
	}
	lesson, err := control.RunLesson(ctx, mistake)
	if err != nil {
		return err
	}
	return lessons.Print(w, lesson)
}
