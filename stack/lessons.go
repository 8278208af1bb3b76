package stack

import (
	"context"

	"authlab/internal/teach/lessons"
)

// startLessonLab gives a lesson a stack of its own, so that its faults and tokens never touch the user's.
func startLessonLab(ctx context.Context, wanted lessons.Settings) (lessons.Lab, error) {
	config := Config{Algorithm: "ES256", TokenTTL: wanted.TokenTTL, DPoP: wanted.DPoP, Enterprise: len(wanted.Policy) > 0}
	for _, rule := range wanted.Policy {
		config.EnterprisePolicy = append(config.EnterprisePolicy, EnterpriseRule(rule))
	}
	return Start(ctx, config)
}
