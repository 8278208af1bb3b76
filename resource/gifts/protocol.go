package gifts

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// toolsOnly refuses the methods of capabilities that GiftGenius does not declare. The SDK would answer them.
func toolsOnly(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		switch capability, _, _ := strings.Cut(method, "/"); capability {
		case "prompts", "resources", "completion", "logging":
			return nil, &jsonrpc.Error{Code: jsonrpc.CodeMethodNotFound, Message: fmt.Sprintf("this server has only tools, so it has no %q", method)}
		}
		return next(ctx, method, request)
	}
}

// nullIsAbsent drops null arguments, which some models send for each optional one, although no schema here lists null.
func nullIsAbsent(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		var arguments map[string]json.RawMessage
		if call, ok := request.(*mcp.CallToolRequest); ok && call.Params != nil &&
			bytes.Contains(call.Params.Arguments, []byte("null")) && json.Unmarshal(call.Params.Arguments, &arguments) == nil {
			maps.DeleteFunc(arguments, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
			call.Params.Arguments, _ = json.Marshal(arguments) // they have just been decoded
		}
		return next(ctx, method, request)
	}
}

// noInput spells out the empty properties, without which some model APIs refuse a tool.
func noInput() json.RawMessage {
	return json.RawMessage(`{"type":"object","properties":{},"additionalProperties":false}`)
}

// schemaFor infers a schema as the SDK does, but with single types: it would let each pointer and slice be null,
// and some model APIs refuse a list of types.
func schemaFor[T any]() *jsonschema.Schema {
	schema, err := jsonschema.For[T](nil)
	if err != nil {
		panic(err) // as mcp.AddTool does, for a type that has no schema
	}
	for _, property := range schema.Properties {
		if types := slices.DeleteFunc(property.Types, func(name string) bool { return name == "null" }); len(types) == 1 {
			property.Type, property.Types = types[0], nil
		}
	}
	return schema
}

// listSchema leaves room for more fields, which an inferred schema forbids.
func listSchema() *jsonschema.Schema {
	schema := schemaFor[listOutput]()
	schema.AdditionalProperties, schema.Properties["gifts"].Items.AdditionalProperties = nil, nil
	return schema
}
