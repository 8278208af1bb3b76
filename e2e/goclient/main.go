// Command goclient lists alice's gifts with the official Go SDK client, for the browser tests to watch and for the exam.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/client/mcpclient"
	"authlab/internal/testkit/sdkclient"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: goclient MCP-URL")
	}
	if err := listGifts(context.Background(), os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func listGifts(ctx context.Context, mcpURL string) error {
	client, err := sdkclient.New("Go SDK client", mcpclient.Login{User: "alice", Password: "alice"})
	if err != nil {
		return err
	}
	session, err := client.Connect(ctx, mcpURL, "")
	if err != nil {
		return err
	}
	if _, err := session.ListTools(ctx, nil); err != nil {
		return err
	}
	result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: "list_my_gifts"})
	if err != nil {
		return err
	}
	for _, content := range result.Content {
		if text, ok := content.(*mcp.TextContent); ok {
			fmt.Println(text.Text)
		}
	}
	return session.Close()
}
