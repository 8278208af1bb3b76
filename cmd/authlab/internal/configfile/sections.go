package configfile

import (
	"encoding/json"
	"strings"

	"go.yaml.in/yaml/v3"

	"authlab/stack"
)

func (f *File) sectionReaders() map[string]reader {
	c := &f.Sections
	return map[string]reader{
		"users": asList(&c.Users, func(u *stack.User) map[string]reader {
			return map[string]reader{
				"name": asText(&u.Name), "password": asText(&u.Password), "full-name": asText(&u.FullName), "email": asText(&u.Email),
				"claims": asClaims(&u.Claims),
			}
		}),
		"clients": asList(&c.Clients, func(client *stack.Client) map[string]reader {
			return map[string]reader{
				"id": asText(&client.ID), "name": asText(&client.Name), "secret": asText(&client.Secret),
				"redirect-uris": asTexts(&client.RedirectURIs), "grant-types": asTexts(&client.GrantTypes),
				"jwks": func(v value) error { return v.json(&client.JWKS) }, "jwks-uri": asText(&client.JWKSURI),
				"claims": asClaims(&client.Claims),
			}
		}),
		"resources": asList(&c.Resources, func(r *stack.Resource) map[string]reader {
			return map[string]reader{
				"id": asText(&r.ID), "name": asText(&r.Name), "scopes": func(v value) error { return readScopes(v, &r.Scopes) },
			}
		}),
		"enterprise-policy": asList(&c.EnterprisePolicy, func(rule *stack.EnterpriseRule) map[string]reader {
			return map[string]reader{"users": asTexts(&rule.Users), "clients": asTexts(&rule.Clients), "scopes": asTexts(&rule.Scopes)}
		}),
		"client-documents": func(list value) error {
			return list.items(func(v value) error {
				c.ClientDocuments = append(c.ClientDocuments, "")
				return v.json(&c.ClientDocuments[len(c.ClientDocuments)-1])
			})
		},
		"tool-scopes": func(table value) error {
			c.ToolScopes = map[string][]string{}
			return table.entries(strings.TrimSpace, func(tool string, _, v value) error {
				if v.empty() {
					return v.errorf("name its scopes, or write [] to let any valid token call it")
				}
				var scopes []string
				err := v.texts(&scopes)
				c.ToolScopes[tool] = scopes
				return err
			})
		},
	}
}

// asClaims takes a mapping from each name to any value, or a JSON object as a string.
func asClaims(into *string) reader {
	return func(v value) error {
		if v.node.Kind == yaml.MappingNode {
			// This records each claim's line, for an error about it.
			if err := v.entries(strings.TrimSpace, func(string, value, value) error { return nil }); err != nil {
				return err
			}
		}
		if err := v.json(into); err != nil {
			return err
		}
		if json.Unmarshal([]byte(*into), new(map[string]json.RawMessage)) != nil {
			return v.errorf("expected lines of the form name: value, such as roles: [admin]")
		}
		return nil
	}
}

// readScopes takes a list of names, or a mapping from each name to its words on the consent page.
func readScopes(v value, into *[]stack.Scope) error {
	if v.node.Kind == yaml.MappingNode {
		return v.entries(strings.TrimSpace, func(name string, _, description value) error {
			*into = append(*into, stack.Scope{Name: name})
			return description.text(&(*into)[len(*into)-1].Description)
		})
	}
	var names []string
	err := v.texts(&names)
	for _, name := range names {
		*into = append(*into, stack.Scope{Name: name})
	}
	return err
}
