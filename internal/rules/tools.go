package rules

import (
	"maps"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

var (
	userArgumentName = pattern.Lazy(`(?i)^(user|owner)([_-]?(id|name))?$|^(uid|sub)$`)
	// A user's name is no claim to be that user where it is half of an address, as in owner and repo,
	// or where the tool is about other people, as get_user is.
	addressPart = pattern.Lazy(`(?i)^(repo|repository|project|package)([_-]?(name|slug))?$`)
	aboutPeople = pattern.Lazy(`(?i)(users?|members?|collaborators?|owner)$`)
)

// UserArgument returns the tool's argument that may say who is calling, or "".
func UserArgument(tool *traffic.Tool) string {
	if aboutPeople.MatchString(tool.Name) && !strings.Contains(strings.ToLower(tool.Name), "for") {
		return ""
	}
	names := slices.Sorted(maps.Keys(tool.Input.Properties))
	hasAddress := slices.ContainsFunc(names, addressPart.MatchString)
	for _, name := range names {
		if userArgumentName.MatchString(name) && (!hasAddress || strings.HasSuffix(strings.ToLower(name), "id")) {
			return name
		}
	}
	return ""
}

const (
	userFromArgument = "user_from_argument"
	takeUser         = "Take the user from the verified token, in one place, and remove the argument."
)

// UserArguments judges the listed tools by the names of their arguments.
var UserArguments = asked(Rule{
	Code: userFromArgument, Title: "A tool has an argument named like a user. If that says who is calling, anyone can be anyone.",
	Party: finding.Server, Spec: tokenHandling,
	Check: func(_ *traffic.Exchange, f *traffic.Flow) *problem {
		var suspects []string
		for _, tool := range f.Listed {
			if argument := UserArgument(tool); argument != "" {
				suspects = append(suspects, tool.Name+" takes "+argument)
			}
		}
		if suspects == nil {
			return nil
		}
		return &problem{
			note: true, expected: "no such argument", got: strings.Join(suspects, ", "),
			fix: takeUser + " With authlab as the issuer, --call NAME tries it.",
		}
	},
})

// Impersonation is for a call by bob that got alice's result by naming her in an argument. Probe says which call.
var Impersonation = asked(Rule{
	Code: userFromArgument, Title: "A tool takes the user from an argument, so anyone can be anyone.", Party: finding.Server, Spec: tokenHandling,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		return &problem{expected: "bob's own result, or a refusal", got: "alice's own result from " + x.Probe, fix: takeUser}
	},
})

// ToolUnlisted is for a tool that the user named, which Probe is, and that the server does not list.
var ToolUnlisted = asked(Rule{
	Code: finding.ToolUnguarded.Code, Title: "The server lists no tool with the name that was given.", Party: finding.Client,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		return &problem{expected: "a tool named " + x.Probe, fix: "Give --call the name of a tool in tools/list."}
	},
})
