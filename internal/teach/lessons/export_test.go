package lessons

import "context"

// RunWithoutTheMistake runs a lesson with the correct server in the place of the broken one.
func RunWithoutTheMistake(ctx context.Context, number int, start Starter) error {
	_, err := run(ctx, number, start, table[number-1].correct)
	return err
}
