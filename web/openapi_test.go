package web_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"

	"authlab/internal/lab/faults"
	"authlab/internal/lab/labapi"
	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
	"authlab/web"
)

type content map[string]struct{ Schema json.RawMessage }

type description struct {
	Paths map[string]map[string]struct {
		RequestBody struct{ Content content }
		Responses   map[string]struct{ Content content }
	}
	Components struct{ Schemas json.RawMessage }
}

func readDescription(t *testing.T, lab *lt.Lab) description {
	var d description
	text := lab.Control(http.MethodGet, "/openapi.json", "").Want(http.StatusOK).Body
	lt.Must(t, json.Unmarshal([]byte(strings.ReplaceAll(text, "#/components/schemas/", "#/$defs/")), &d))
	return d
}

func (d description) validate(t *testing.T, schema json.RawMessage, document string) {
	t.Helper()
	var root jsonschema.Schema
	lt.Must(t, json.Unmarshal([]byte(`{"allOf":[`+string(schema)+`],"$defs":`+string(d.Components.Schemas)+`}`), &root))
	resolved, err := root.Resolve(nil)
	lt.Must(t, err)
	var value any
	lt.Must(t, json.Unmarshal([]byte(document), &value))
	lt.Must(t, resolved.Validate(value))
}

func TestTheDescriptionListsExactlyTheRoutesFaultsAndDefects(t *testing.T) {
	d := readDescription(t, lt.Start(t, stack.Config{}))
	var described []string
	for path, methods := range d.Paths {
		for method := range methods {
			described = append(described, strings.ToUpper(method)+" "+path)
		}
	}
	list := func(all []string) string { return strings.Join(slices.Sorted(slices.Values(all)), "\n") }
	lt.Equal(t, list(described), list(web.Operations()))

	schemas := string(d.Components.Schemas)
	lt.Equal(t, lt.At(schemas, "FaultName.enum"), `["`+strings.Join(faults.Names(), `","`)+`"]`)
	lt.Equal(t, lt.At(schemas, "TokenRequest.properties.defect.enum"), `["`+strings.Join(labapi.Defects(), `","`)+`"]`)
}

func TestEachReplyFitsItsSchema(t *testing.T) {
	bodies := map[string]string{
		"/api/v1/tokens":        `{"user":"bob","scope":"gifts:write","ttl":90,"claims":{"a":1},"defect":"expired"}`,
		"/api/v1/tokens/check":  `{"access_token":"x"}`,
		"/api/v1/exam":          `{"only":["baseline"]}`,
		"/api/v1/exam/sitting":  `{"id":"baseline"}`,
		"/api/v1/faults/{name}": `{"times":2}`,
		"/api/v1/learn/{step}":  `{"state":{}}`,
	}
	for _, operation := range web.Operations() {
		method, path, _ := strings.Cut(operation, " ")
		if strings.HasSuffix(path, "/stream") || path == "/api/v1/doctor" {
			continue // a stream has a test of its own
		}
		t.Run(operation, func(t *testing.T) {
			lab := lt.Approving(t, stack.Config{})
			token := lab.Tokens().At("access_token")
			lab.Call(token, "add_gift", "{}")
			address := strings.NewReplacer("events/{id}", "events/4", "{id}", lt.Claim(token, "grant_id"),
				"{name}", "slow", "{step}", "challenge", "{number}", "2", "{extension}", "dpop").Replace(path)

			d := readDescription(t, lab)
			described, body := d.Paths[path][strings.ToLower(method)], ""
			if request, ok := described.RequestBody.Content["application/json"]; ok {
				body = bodies[path]
				d.validate(t, request.Schema, body)
			}
			reply := lab.Do(method, lab.ConsoleURL()+address, body).Want(http.StatusOK)
			d.validate(t, described.Responses["200"].Content["application/json"].Schema, reply.Body)
		})
	}
}
