package advice

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/oauth/protected"
)

// Scope explains why some of the scopes that were asked for are not among known.
func Scope(asked string, known []string) (summary, fix string) {
	own := protected.Missing(protected.UserScopes(), known)
	words := splitScopes(asked)
	var meant []string
	for _, word := range words {
		how, names := scopeWord(word, known, own)
		meant = append(meant, protected.Missing(meant, names)...)
		if summary == "" {
			summary = how
		}
	}
	if how := scopeSyntax(asked); how != "" && len(protected.Missing(known, words)) < len(words) && len(protected.Missing(strings.Fields(asked), words)) > 0 {
		summary = how
	}
	switch {
	case len(meant) == 0 && len(own) == 0:
		return summary, ""
	case summary == "":
		summary, fix = Slip("scope", asked, among(known))
		return summary, cmp.Or(fix, "Ask for scopes from the metadata ("+strings.Join(own, " ")+"), or leave the scope blank.")
	case len(meant) == 0:
		meant = own
	}
	return summary, "Ask for " + strings.Join(meant, " ") + " (one string, with spaces between scopes), or leave the scope blank."
}

// splitScopes finds the scopes in whatever list was made of them.
func splitScopes(asked string) []string {
	for range 2 {
		if decoded, err := url.PathUnescape(asked); err == nil {
			asked = decoded
		}
	}
	return strings.FieldsFunc(asked, func(r rune) bool { return strings.ContainsRune(" \t\r\n,;+|[]\"'“”‘’\\", r) })
}

func scopeSyntax(asked string) string {
	switch {
	case strings.Contains(asked, "%"):
		return "The scope was URL-encoded twice."
	case strings.HasPrefix(asked, "["):
		return "The scope is a JSON array, not a string."
	case strings.Contains(asked, ","):
		return "The scopes are separated by commas, not spaces."
	case strings.Contains(asked, "+"):
		return "The scopes are separated by plus signs: spaces were encoded twice, or typed that way."
	case strings.ContainsAny(asked, ";|"):
		return "The scopes are separated by semicolons or bars, not spaces."
	case strings.ContainsAny(asked, "\"'“”‘’"):
		return "The scope is in quotes."
	}
	return ""
}

// scopeWord says what is wrong with one scope, and which of known it stands for. own are those of the resource.
func scopeWord(word string, known, own []string) (how string, meant []string) {
	having := func(test func(name string) bool) []string {
		return slices.DeleteFunc(slices.Clone(own), func(name string) bool { return !test(name) })
	}
	near := nearest(word, known)
	switch {
	case slices.Contains(known, word):
		return "", []string{word}
	case slices.Contains(protected.UserScopes(), word):
		return "The scope " + word + " is about a user who signs in, so it cannot be granted here.", nil
	case strings.HasSuffix(word, "*"):
		return "A scope is a wildcard, which OAuth does not have; some clients' forms show one as an example.",
			having(func(name string) bool { return strings.HasPrefix(name, strings.TrimSuffix(word, "*")) })
	case strings.HasSuffix(word, ".default"):
		return "The scope .default is Microsoft Entra's, and means nothing here.", nil
	case near != "" && strings.EqualFold(word, near):
		return "A scope is in the wrong letter case.", []string{near}
	case near != "":
		return "A scope is misspelt.", []string{near}
	}
	if meant = having(func(name string) bool { return strings.HasSuffix(word, "/"+name) }); len(meant) > 0 {
		return "A scope has a URL before its name.", meant
	}
	// As in read, gifts or read:gifts.
	if meant = having(func(name string) bool { return len(protected.Missing(scopeParts(name), scopeParts(word))) == 0 }); len(meant) > 0 && fold(word) != "" {
		return "A scope is only part of a name, or has its parts in another order.", meant
	}
	return "", nil
}

func scopeParts(name string) []string {
	return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return strings.ContainsRune(":._-/", r) })
}

// ScopeElsewhere explains a scope that is not chosen's but another resource's.
func ScopeElsewhere(asked string, chosen protected.Resource, all []protected.Resource) (summary, fix string) {
	for _, name := range protected.Missing(chosen.ScopeNames(), strings.Fields(asked)) {
		for _, other := range all {
			if slices.Contains(other.ScopeNames(), name) {
				return "The scope " + name + " belongs to " + other.ID + ", but the request is for " + chosen.ID + ".",
					"Send resource=" + other.ID + " with it: a token is for one resource."
			}
		}
	}
	return "", ""
}
