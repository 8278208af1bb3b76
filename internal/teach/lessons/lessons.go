// Package lessons makes each of the seven classic mistakes for real, shows what comes of it,
// and repeats the request against the correct server.
package lessons

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"authlab/internal/client/mcpclient"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/account"
	"authlab/internal/teach/insecureserver"
	"authlab/internal/text/termtext"
)

// Lab is a throw-away stack.
type Lab interface {
	ResourceID() string
	Issuer() string
	ConsoleURL() string
	Close() error
}

// Settings are how a Lab differs from the default stack.
type Settings struct {
	TokenTTL time.Duration
	DPoP     string
	// Policy, if it has any rule, turns on enterprise sign-in.
	Policy []account.Rule
}

// Starter starts a Lab.
type Starter func(context.Context, Settings) (Lab, error)

// List returns the lessons, not yet run.
func List() []labapi.Lesson {
	list := make([]labapi.Lesson, len(table))
	for i, entry := range table {
		list[i] = entry.Lesson
		list[i].Number, list[i].Title = i+1, labapi.MistakeTitles()[i]
	}
	return list
}

// Run runs lesson number, from 1. It fails unless the mistake really shows and the correct server really differs.
func Run(ctx context.Context, number int, start Starter) (labapi.Lesson, error) {
	return run(ctx, number, start, table[number-1].broken)
}

func run(ctx context.Context, number int, start Starter, broken setup) (lesson labapi.Lesson, err error) {
	entry := table[number-1]
	lesson = List()[number-1]
	var harmed bool
	if lesson.Broken, harmed, err = play(ctx, start, broken, entry.try); err != nil {
		return lesson, err
	}
	if !harmed {
		return lesson, errors.New("the mistake did not show: " + lesson.Broken.Reply)
	}
	if lesson.Correct, harmed, err = play(ctx, start, entry.correct, entry.try); err != nil {
		return lesson, err
	}
	if harmed {
		return lesson, errors.New("the correct server shows the mistake too: " + lesson.Correct.Reply)
	}
	lesson.Broken.Said, lesson.Correct.Said = entry.symptom, entry.cure
	return lesson, nil
}

// setup says which server a lesson's request goes to. The zero value is GiftGenius as it is.
type setup struct {
	fault    string
	insecure insecureserver.Mistake
	tokenTTL time.Duration
}

// attempt makes a lesson's request. The same attempt is made on both servers, and says whether the harm was done.
type attempt func(context.Context, *bench) (scene *labapi.Scene, harmed bool, err error)

// bench is a client and the server that it is pointed at.
type bench struct {
	*mcpclient.Client
	control labapi.Client
	// audience is set for an insecure server, which the lab does not know as a resource.
	audience string
}

func play(ctx context.Context, start Starter, s setup, try attempt) (*labapi.Scene, bool, error) {
	lab, err := start(ctx, Settings{TokenTTL: s.tokenTTL})
	if err != nil {
		return nil, false, err
	}
	defer func() { _ = lab.Close() }() // it holds nothing worth keeping
	b := &bench{control: labapi.Client{URL: lab.ConsoleURL()}, Client: &mcpclient.Client{
		State:     mcpclient.State{MCPURL: lab.ResourceID(), ClientID: "demo", RedirectURI: "http://localhost/callback"},
		Transport: &http.Transport{DisableKeepAlives: true}, UserAgent: trace.PatientAgent + "lesson",
	}}
	if s.fault != "" {
		if err := b.control.SetFault(ctx, s.fault, 0); err != nil {
			return nil, false, err
		}
	}
	if s.insecure != 0 {
		server, err := insecureserver.Start(ctx, s.insecure, lab.Issuer())
		if err != nil {
			return nil, false, err
		}
		defer server.Close()
		b.MCPURL, b.audience = server.URL, server.URL
	}
	return try(ctx, b)
}

// Print writes a lesson that has been run.
func Print(w io.Writer, lesson labapi.Lesson) error {
	const indent = "    "
	colors, width := termtext.PaletteFor(w), termtext.WidthOf(w)
	scene := func(title string, s *labapi.Scene) string {
		return title + "\n" + width.Wrap(indent, s.Request) + "\n" + colors.Dim(width.Wrap(indent+"  ", s.Reply)) + "\n" + width.Wrap(indent, s.Said) + "\n\n"
	}
	_, err := fmt.Fprint(w,
		colors.Bold(width.Hang(fmt.Sprintf("Mistake %d: ", lesson.Number), lesson.Title)), "\n", width.Wrap(indent, lesson.Mistake), "\n\n",
		scene(colors.Bad("With the mistake"), lesson.Broken),
		scene(colors.Good("Against the correct server"), lesson.Correct),
		colors.Bold(width.Wrap("", "Prevented by "+lesson.Function+" in "+lesson.File)), "\n", width.Wrap(indent, lesson.Remedy), "\n")
	return err
}
