package gifts

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// withHeadroom is only for speed, and a server of your own does not need it. The SDK starts a goroutine for each
// call, and schema validation outgrows its stack twice. Growing it once, while there is little to copy, is cheaper.
func withHeadroom(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		growStack(0)
		return next(ctx, method, request)
	}
}

//go:noinline
func growStack(i int) byte {
	var frame [20 << 10]byte
	return frame[i]
}
