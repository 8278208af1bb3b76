package labapi

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
)

// MistakeTitles names the seven classic mistakes, in order.
func MistakeTitles() []string {
	return []string{
		"resource and aud differ",
		"A 401 without WWW-Authenticate",
		"Reading a token without verifying it",
		"Checks in the tools, or a user ID from an argument",
		"Published scopes that differ from the checked ones",
		"Trusting securitySchemes with no check on the server",
		"Tokens that live too long, or expire without a proper 401",
	}
}

// Lesson is one of the seven classic mistakes. Broken and Correct are filled in by running it.
type Lesson struct {
	Number  int    `json:"number"`
	Title   string `json:"title"`
	Mistake string `json:"mistake"`
	// File and Function name the code in this repository that prevents it, and Remedy says how.
	File     string `json:"file"`
	Function string `json:"function"`
	Remedy   string `json:"remedy"`
	Broken   *Scene `json:"broken,omitempty"`
	Correct  *Scene `json:"correct,omitempty"`
}

// Scene is a request to one server, and what came of it.
type Scene struct {
	Request string `json:"request"`
	Reply   string `json:"reply"`
	Said    string `json:"said"`
}

// RunLesson runs a lesson on throw-away servers.
func (c Client) RunLesson(ctx context.Context, number int) (Lesson, error) {
	return Call[none, Lesson](ctx, c, http.MethodPost, "/mistakes/"+strconv.Itoa(number), nil)
}

// WalkExtension takes the walk through an extension on throw-away servers. The reply is a tour.Extension.
func (c Client) WalkExtension(ctx context.Context, name string) (json.RawMessage, error) {
	return Call[none, json.RawMessage](ctx, c, http.MethodPost, "/extensions/"+name, nil)
}
