package stack

import (
	"context"
	"time"

	"authlab/internal/teach/lessons"
)

// startLessonLab gives a lesson a stack of its own, so that its faults and tokens never touch the user's.
func startLessonLab(ctx context.Context, tokenTTL time.Duration) (lessons.Lab, error) {
	return Start(ctx, Config{Algorithm: "ES256", AutoApprove: "alice", TokenTTL: tokenTTL})
}
