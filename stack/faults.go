package stack

import (
	"strconv"
	"strings"

	"authlab/internal/lab/faults"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/authpage"
	"authlab/internal/oauth/protected"
)

func (s *settings) checkFaults() error {
	for _, fault := range s.Faults {
		name, count, counted := strings.Cut(strings.TrimSpace(fault), "=")
		times, err := strconv.Atoi(count)
		if counted && (err != nil || times < 1) {
			return labconfig.Errorf("fault", "%q is not NAME, or NAME=N with N of 1 or more", fault)
		}
		if err := oneOf("fault", name, faults.Names()...); err != nil {
			return err
		}
		s.faultTimes[name] = times
	}
	return nil
}

func (s *Stack) newFaults(settings *settings, where layout, render authpage.Renderer) (*faults.Board, error) {
	board := faults.NewBoard(faults.Env{
		Resource: where.resources[0], MetadataURL: protected.MetadataURL(where.id), EndpointPaths: protected.EndpointPaths(where.id),
		ScopeChallenge: settings.ScopeChallenge, Guard: s.lab.Guard.Wrap, Sign: s.lab.Auth.Sign, Render: render,
	})
	for name, times := range settings.faultTimes {
		if _, err := board.On(name, times); err != nil {
			return nil, err
		}
	}
	return board, nil
}
