package web

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/dpop"
	"authlab/internal/teach/lessons"
	"authlab/internal/teach/tour"
)

// callbackPath is the Learn page's redirect URI.
const callbackPath = "/callback"

type learnContents struct {
	// Unavailable says why the steps cannot run on this stack, if they cannot. The mistakes and the extensions always can.
	Unavailable string           `json:"unavailable,omitempty"`
	Steps       []tour.Step      `json:"steps"`
	Mistakes    []labapi.Lesson  `json:"mistakes"`
	Extensions  []tour.Extension `json:"extensions"`
}

func (a *api) learnContents(*http.Request) (learnContents, error) {
	s := learnContents{Steps: tour.Steps(), Mistakes: lessons.List(), Extensions: tour.Extensions()}
	if need, flag := a.obstacle(); flag != "" {
		s.Unavailable = fmt.Sprintf("The other tabs work here, but these steps need %s. To take them, run authlab without %s.", need, flag)
	}
	return s, nil
}

// obstacle returns what the steps need and this stack lacks, with the flag that is the cause.
func (a *api) obstacle() (need, flag string) {
	switch info := a.lab.Info; {
	case info.ExternalIssuer:
		return "the built-in authorization server", "--external-issuer"
	case info.Upstream != "":
		return "GiftGenius", "--upstream or a command to protect"
	case info.DPoP != "" && info.DPoP != dpop.ModeOptional:
		return "bearer tokens, which this stack refuses (the DPoP tab shows bound ones)", "--dpop " + info.DPoP
	}
	return "", ""
}

// takeStep runs one step for the Learn page, which holds the client's state between steps.
// The state names URLs, but the transport reaches only this stack's own servers.
func (a *api) takeStep(r *http.Request) (tour.Result, error) {
	if need, flag := a.obstacle(); flag != "" {
		return tour.Result{}, finding.ControlRefused.Refuse(need, flag)
	}
	var names []string
	for _, step := range tour.Steps() {
		names = append(names, step.Name)
	}
	i := slices.Index(names, r.PathValue("step"))
	if i < 0 {
		return tour.Result{}, finding.ControlRefused.Refuse("one of the steps "+strings.Join(names, ", "), r.PathValue("step"))
	}
	input, err := readJSON[tour.Input](r)
	if err != nil {
		return tour.Result{}, err
	}
	return tour.Steps()[i].Take(r.Context(), tour.Lab{
		MCPURL: a.lab.Info.ResourceID, RedirectURI: "http://" + r.Host + callbackPath, Transport: a.lab.Local,
		Mint: func(_ context.Context, request labapi.TokenRequest) (string, error) { return a.lab.Mint(request) },
	}, input), nil
}

func (a *api) runLesson(r *http.Request) (labapi.Lesson, error) {
	count := len(lessons.List())
	number, err := strconv.Atoi(r.PathValue("number"))
	if err != nil || number < 1 || number > count {
		return labapi.Lesson{}, finding.ControlRefused.Refuse(fmt.Sprintf("a mistake from 1 to %d", count), r.PathValue("number"))
	}
	return lessons.Run(r.Context(), number, a.startLessonLab)
}

func (a *api) walkExtension(r *http.Request) (tour.Extension, error) {
	i := slices.Index(tour.ExtensionNames(), r.PathValue("extension"))
	if i < 0 {
		return tour.Extension{}, finding.ControlRefused.Refuse(strings.Join(tour.ExtensionNames(), " or "), r.PathValue("extension"))
	}
	return tour.Extensions()[i].Walk(r.Context(), a.startLessonLab)
}
