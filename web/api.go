package web

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"authlab/internal/check/exam"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/control"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/teach/lessons"
)

//go:embed openapi.json
var openAPI json.RawMessage

// api is the control API. The console's pages use it and nothing else.
type api struct {
	lab            *control.Lab
	running        context.Context
	startLessonLab lessons.Starter
}

// handler writes a success itself and returns a refusal.
type handler func(w http.ResponseWriter, r *http.Request) error

// routes maps each path to its methods. A test holds openapi.json to it.
func (a *api) routes() map[string]map[string]handler {
	const get, post, put, remove = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete
	routes := map[string]map[string]handler{
		"/healthz":                       {get: reply(a.health)},
		"/api/v1/openapi.json":           {get: reply(func(*http.Request) (json.RawMessage, error) { return openAPI, nil })},
		"/api/v1/info":                   {get: reply(a.info)},
		"/api/v1/events":                 {get: reply(a.events), remove: reply(a.clearEvents)},
		"/api/v1/events/{id}":            {get: reply(a.event)},
		"/api/v1/events/stream":          {get: a.stream},
		"/api/v1/events.har":             {get: a.har},
		"/api/v1/flows":                  {get: reply(a.flows)},
		"/api/v1/faults":                 {get: reply(a.faults)},
		"/api/v1/faults/{name}":          {put: reply(a.faultOn), remove: reply(a.faultOff)},
		"/api/v1/tokens":                 {post: reply(a.mint)},
		"/api/v1/tokens/expire":          {post: reply(a.expire)},
		"/api/v1/tokens/check":           {post: reply(a.judge)},
		"/api/v1/keys/rotate":            {post: reply(a.rotate)},
		"/api/v1/reset":                  {post: reply(a.reset)},
		"/api/v1/state":                  {get: reply(a.state)},
		"/api/v1/grants/{id}":            {remove: reply(a.revokeGrant)},
		"/api/v1/doctor":                 {post: a.examine},
		"/api/v1/learn":                  {get: reply(a.learnContents)},
		"/api/v1/learn/{step}":           {post: reply(a.takeStep)},
		"/api/v1/mistakes/{number}":      {post: reply(a.runLesson)},
		"/api/v1/extensions/{extension}": {post: reply(a.walkExtension)},
	}
	maps.Copy(routes, examRoutes(exam.New(a.lab)))
	return routes
}

func (a *api) register(mux *http.ServeMux) {
	for path, methods := range a.routes() {
		allowed := slices.Sorted(maps.Keys(methods))
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			err := httpio.RequireMethod(w, r, allowed...)
			if err == nil {
				err = methods[strings.Replace(r.Method, http.MethodHead, http.MethodGet, 1)](w, r)
			}
			if err != nil {
				httpio.Refuse(w, r, err)
			}
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		httpio.NotFound(w, r, "a path from /api/v1/openapi.json")
	})
}

// reply makes a handler of a function that returns its JSON.
func reply[Body any](answer func(*http.Request) (Body, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		body, err := answer(r)
		if err == nil {
			httpio.JSON(w, http.StatusOK, body)
		}
		return err
	}
}

// readJSON reads an object that has only Body's fields. An empty body is an empty object.
func readJSON[Body any](r *http.Request) (body Body, err error) {
	text, err := httpio.ReadBody(nil, r, limit.MCPBody)
	if text = bytes.TrimSpace(httpio.TrimBOM(text)); err != nil || len(text) == 0 {
		return body, err
	}
	if err := httpio.CheckJSON(text); err != nil {
		return body, err
	}
	var names []string
	for field := range reflect.TypeFor[Body]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		names = append(names, name)
	}
	expected := "a JSON object with no fields"
	if len(names) > 0 {
		expected = "a JSON object with the fields " + strings.Join(names, ", ")
	}
	var members jwtutil.Object
	if json.Unmarshal(text, &members) != nil {
		return body, finding.ControlRefused.Refuse(expected, "another JSON value")
	}
	for name := range members {
		if !slices.Contains(names, name) {
			return body, finding.ControlRefused.Refuse(expected, "the field "+name)
		}
	}
	err = json.Unmarshal(text, &body)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = finding.ControlRefused.Refuse(wrong.Field+" as a JSON "+jsonType(wrong.Type), wrong.Value)
	}
	return body, err
}

func jsonType(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Map, reflect.Struct:
		return "object"
	case reflect.Slice:
		return "array"
	case reflect.Int:
		return "integer"
	default:
		return t.Kind().String()
	}
}
