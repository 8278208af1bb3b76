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
	"authlab/internal/teach/lessons"
	"authlab/internal/teach/tour"
)

// callbackPath is the Learn page's redirect URI.
const callbackPath = "/callback"

type syllabus struct {
	// Unavailable says why the steps cannot run on this stack, if they cannot. The mistakes always can.
	Unavailable string          `json:"unavailable,omitempty"`
	Steps       []tour.Step     `json:"steps"`
	Mistakes    []labapi.Lesson `json:"mistakes"`
}

func (a *api) syllabus(*http.Request) (syllabus, error) {
	s := syllabus{Steps: tour.Steps(), Mistakes: lessons.List()}
	if a.lab.Info.ExternalIssuer || a.lab.Info.Upstream != "" {
		s.Unavailable = "The steps need GiftGenius and the built-in authorization server. Run authlab without --upstream and --external-issuer, or run authlab demo."
	}
	return s, nil
}

// takeStep runs one step for the Learn page, which holds the client's state between steps.
// The state names URLs, but the transport reaches only this stack's own servers.
func (a *api) takeStep(r *http.Request) (tour.Result, error) {
	s, _ := a.syllabus(r)
	if s.Unavailable != "" {
		return tour.Result{}, finding.ControlRefused.Refuse("GiftGenius and the built-in authorization server", "--upstream or --external-issuer")
	}
	var names []string
	for _, step := range s.Steps {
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
	return s.Steps[i].Take(r.Context(), tour.Lab{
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
