package stacktest_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/stack/stacktest"
)

// exampleT stands in for the *testing.T that a real test has.
type exampleT struct{ cleanups []func() }

func (*exampleT) Helper()                           {}
func (*exampleT) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (t *exampleT) Cleanup(f func())                { t.cleanups = append(t.cleanups, f) }
func (t *exampleT) end() {
	for _, cleanup := range slices.Backward(t.cleanups) {
		cleanup()
	}
}

func Example() {
	t := new(exampleT)
	defer t.end()

	lab := stacktest.Start(t, nil)
	result, err := lab.Session("bob").CallTool(context.Background(), &mcp.CallToolParams{Name: "list_my_gifts"})
	if err != nil {
		t.Fatalf("%v", err)
	}
	fmt.Println(result.Content[0].(*mcp.TextContent).Text)
	// Output: Found 2 gifts
}

func ExampleLab_ExpireTokens() {
	t := new(exampleT)
	defer t.end()

	lab := stacktest.Start(t, nil)
	session := lab.Session("alice")
	lab.ExpireTokens()
	_, err := session.ListTools(context.Background(), nil)

	events := lab.Events()
	last := events[len(events)-1]
	fmt.Println(err != nil, last.Status, last.Findings[0].Code)
	// Output: true 401 token_expired
}

func ExampleLab_Fault() {
	t := new(exampleT)
	defer t.end()

	lab := stacktest.Start(t, nil)
	lab.Fault("jwks-unavailable", 1)
	for range 2 {
		response, err := http.Get(lab.Issuer() + "/.well-known/jwks.json")
		if err != nil {
			t.Fatalf("%v", err)
		}
		_ = response.Body.Close()
		fmt.Println(response.Status)
	}
	// Output:
	// 503 Service Unavailable
	// 200 OK
}
