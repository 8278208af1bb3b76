package web

import (
	"net/http"

	"authlab/internal/check/exam"
)

func examRoutes(running *exam.Exam) map[string]map[string]handler {
	return map[string]map[string]handler{
		"/api/v1/exam": {
			http.MethodGet: reply(func(*http.Request) (exam.State, error) { return running.State(), nil }),
			http.MethodPut: reply(func(r *http.Request) (exam.State, error) {
				plan, err := readJSON[exam.Plan](r)
				if err != nil {
					return exam.State{}, err
				}
				return running.StartOver(plan)
			}),
		},
		"/api/v1/exam/sitting": {
			http.MethodPut: reply(func(r *http.Request) (exam.State, error) {
				choice, err := readJSON[exam.Choice](r)
				if err != nil {
					return exam.State{}, err
				}
				return running.Begin(r.Context(), choice)
			}),
			http.MethodDelete: reply(func(*http.Request) (exam.State, error) { return running.End(), nil }),
		},
	}
}
