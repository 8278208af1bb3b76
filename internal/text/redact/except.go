package redact

import (
	"encoding/json"
	"slices"
	"strings"

	"authlab/internal/text/pattern"
)

var fieldName = pattern.Lazy(`^[\w.\[\]%:$-]{1,64}$`)

// FormExcept removes from a query or a form the value of every field but those named.
func FormExcept(form string, kept []string) string {
	if form == "" {
		return ""
	}
	fields := strings.Split(form, "&")
	for i, field := range fields {
		switch name, _, paired := strings.Cut(field, "="); {
		case !paired || !fieldName.MatchString(name):
			fields[i] = Mark
		case !slices.Contains(kept, name):
			fields[i] = name + "=" + Mark
		}
	}
	return strings.Clone(strings.Join(fields, "&"))
}

// JSONExcept does the same for the members of a JSON object. Of any other text it leaves nothing.
func JSONExcept(text string, kept []string) string {
	var members map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &members) != nil {
		return ""
	}
	whole := true
	for name := range members {
		if !slices.Contains(kept, name) {
			members[name], whole = json.RawMessage(`"`+Mark+`"`), false
		}
	}
	if whole {
		return text
	}
	encoded, _ := json.Marshal(members) // it has just been decoded
	return string(encoded)
}

// Dropped returns the values of a form or of JSON that are not in what was left of it.
func Dropped(text, left string) []string {
	var dropped []string
	kept := valuesOf(left)
	for value := range valuesOf(text) {
		if !kept[value] {
			dropped = append(dropped, value)
		}
	}
	return dropped
}

func valuesOf(text string) map[string]bool {
	values := map[string]bool{}
	fields(text, func(_, value string) bool {
		values[value] = true
		return false
	})
	return values
}
