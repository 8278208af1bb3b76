// Command gosdk is the official Go SDK with nothing of authlab's in it, for the Node tests to drive line by line.
//
//	gosdk serve             prints its origin, reads its settings as JSON, and serves MCP behind the SDK's guard
//	gosdk call URL CALLBACK prints each authorization URL, reads where it led, and prints what list_notes says
package main

import (
	"context"
	"fmt"
	"os"
)

func main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == "serve":
		err = serve()
	case len(args) == 3 && args[0] == "call":
		err = call(context.Background(), args[1], args[2])
	default:
		err = fmt.Errorf("want serve, or call URL CALLBACK, but got %q", args)
	}
	if err != nil {
		fmt.Printf("error: %q\n", err)
		os.Exit(1)
	}
}
