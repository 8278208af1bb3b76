package labapi

import "context"

// Call makes a request whose messages are defined above this package. in may be nil.
func Call[In, Out any](ctx context.Context, c Client, method, path string, in *In) (Out, error) {
	return call[In, Out](ctx, c, method, path, in)
}
