package options

import (
	"strings"

	"github.com/spf13/pflag"
)

const sectionKey = "section"

// endSection puts the flags defined since the last section under a heading in the help.
func endSection(flags *pflag.FlagSet, heading string) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Annotations[sectionKey] == nil {
			_ = flags.SetAnnotation(flag.Name, sectionKey, []string{heading}) // the flag exists
		}
	})
}

// Usage lists the flags under their headings, in the order of their definition.
func Usage(flags *pflag.FlagSet) string {
	var headings []string
	sections := map[string]*pflag.FlagSet{}
	flags.VisitAll(func(flag *pflag.Flag) {
		heading := strings.Join(flag.Annotations[sectionKey], "")
		switch {
		case flag.Hidden:
			return
		case sections[heading] == nil:
			headings, sections[heading] = append(headings, heading), &pflag.FlagSet{}
		}
		sections[heading].AddFlag(flag)
	})
	texts := make([]string, len(headings))
	for i, heading := range headings {
		usages := sections[heading].FlagUsages()
		switch {
		case len(headings) == 1:
			heading = "Flags"
		case heading == "":
			heading = "Other flags"
		}
		texts[i] = heading + ":\n" + usages
	}
	return strings.Join(texts, "\n")
}
