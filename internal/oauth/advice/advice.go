// Package advice works out which mistake lies behind something that the authorization server has refused.
//
// It decides nothing. Each function returns a summary and a fix for [finding.Refusal.Because], or "" for both if it
// recognises nothing. Neither ever quotes what came, which may be a secret.
package advice

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"authlab/internal/text/pattern"
)

var (
	variable    = pattern.Lazy(`^["']?(\$[{(]?[A-Za-z_][\w:. -]*[})]?|\$?\{\{.*\}\}|#?\{[\w.]+\}|%[A-Za-z_]\w*%|%[sv])["']?$|\$\{[^}]*\}|\{\{.*\}\}`)
	placeholder = pattern.Lazy(`^(<[\w -]+>|(?i:(your|insert|paste|replace)[-_ ][\w -]*|change-?me|todo|x{3,12})|[A-Z]+(_[A-Z]+)+|REDACTED|\*{3,})$`)
	unset       = pattern.Lazy(`^(undefined|null|None|nil|<nil>|NaN)$`)
	object      = pattern.Lazy(`^(\[object \w+\]|<.* object .*>)$`)
	quoted      = pattern.Lazy("^b?[\"'`“‘<](.*)[\"'`”’>]$")
)

// Slip recognises what can happen to any value on its way into a request. A repair is named only if it makes the value good.
func Slip(name, value string, good func(string) bool) (summary, fix string) {
	decoded, _ := url.PathUnescape(value) // "" if it is not encoded
	repairs := func(repaired string) bool { return repaired != value && repaired != "" && good(repaired) }
	switch the := "The " + name; {
	case repairs(strings.TrimFunc(value, func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) })):
		return the + " has a space or a line break before or after it.", "Trim it. echo and files add a line break, and so can pasting."
	case repairs(quoted().ReplaceAllString(value, "$1")):
		return the + " is in quotes or brackets.", "Send it bare. jq prints quotes unless given -r, and Python's bytes need decode()."
	case repairs(decoded):
		return the + " was URL-encoded twice.", "Encode it once: the library that builds the request already does."
	case repairs(strings.ReplaceAll(value, " ", "+")):
		return the + " was not URL-encoded, so a plus sign in it became a space.", "Encode it; with curl, use --data-urlencode."
	case variable.MatchString(value):
		return the + " is a variable that was not expanded.", "Set the variable where the client runs, and use that client's syntax for it (in a shell, double quotes)."
	case unset.MatchString(value):
		return the + " is an empty value written out as text.", "The variable that should hold it was not set. Look at the step that it was to come from."
	case object.MatchString(value):
		return the + " is an object written out as text.", "Take the string out of the object, and await it first if it is a promise."
	case placeholder.MatchString(value):
		return the + " is a placeholder.", "Put the real value in its place."
	}
	return "", ""
}

// Choice explains a value that is not one of choices.
func Choice(name, value string, choices []string) (summary, fix string) {
	meant := nearest(value, choices)
	summary, fix = Slip(name, value, among(choices))
	switch {
	case meant != "" && strings.EqualFold(value, meant):
		return "The " + name + " is in the wrong letter case.", "Send " + name + "=" + meant + "."
	case meant == "" || summary != "" && !placeholder.MatchString(value):
		return summary, fix
	}
	return "The " + name + " is misspelt.", "Send " + name + "=" + meant + "."
}

// Size stands in for a value that may be a secret.
func Size(value string) string { return fmt.Sprint(len(value), " characters") }

func among(choices []string) func(string) bool {
	return func(value string) bool { return slices.Contains(choices, value) }
}

// fold makes one word of grant_type, grantType and Grant-Type.
func fold(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

// nearest returns the choice that value is a slip of the keyboard away from, or "".
func nearest(value string, choices []string) string {
	meant, least := "", 3
	for _, choice := range choices {
		// A short word is a few edits away from many others.
		if edits := distance(fold(value), fold(choice)); edits < least && edits*4 <= len(fold(choice)) {
			meant, least = choice, edits
		}
	}
	return meant
}

// distance counts the edits between the starts of two texts. Swapping two neighbours is one edit.
func distance(a, b string) int {
	const longest = 100 // the cost is its square
	a, b = a[:min(len(a), longest)], b[:min(len(b), longest)]
	var before, last, row [longest + 1]int
	for i := range len(a) + 1 {
		before, last = last, row
		for j := range len(b) + 1 {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = last[j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				row[j] = 1 + min(before[j-2], last[j], row[j-1])
			default:
				row[j] = 1 + min(last[j-1], last[j], row[j-1])
			}
		}
	}
	return row[len(b)]
}
