package web

import (
	"net/http"

	"authlab/internal/check/exam"
)

func examRoutes(room *exam.Room) map[string]map[string]handler {
	return map[string]map[string]handler{
		"/api/v1/exam": {
			http.MethodGet: reply(func(*http.Request) (exam.State, error) { return room.State(), nil }),
			http.MethodPut: reply(func(r *http.Request) (exam.State, error) {
				plan, err := readJSON[exam.Plan](r)
				if err != nil {
					return exam.State{}, err
				}
				return room.StartOver(plan)
			}),
		},
		"/api/v1/exam/sitting": {
			http.MethodPut: reply(func(r *http.Request) (exam.State, error) {
				choice, err := readJSON[exam.Choice](r)
				if err != nil {
					return exam.State{}, err
				}
				return room.Begin(r.Context(), choice)
			}),
			http.MethodDelete: reply(func(*http.Request) (exam.State, error) { return room.End(), nil }),
		},
	}
}
