package options

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"authlab/internal/labconfig"
)

var expectations = map[string]string{
	"bool": "true or false", "int": "a whole number", "duration": "a duration such as 90s, 15m or 7d, or a number of seconds",
}

var booleans = map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}

// typedValue reads a number, a duration or a switch as people type it, in a flag, a variable or the file alike.
type typedValue struct{ pflag.Value }

func (v typedValue) Set(typed string) error {
	text := strings.TrimSpace(typed)
	switch v.Type() {
	case "bool":
		text = cmp.Or(booleans[strings.ToLower(text)], strings.ToLower(text))
	case "int":
		if text = strings.TrimPrefix(text, ":"); len(text) > 1 {
			text = cmp.Or(strings.TrimLeft(text, "0"), "0") // 03000 is not octal
		}
	case "duration":
		length, err := labconfig.ParseDuration(text)
		if text = length.String(); err != nil {
			text = ""
		}
	}
	if v.Value.Set(text) != nil {
		return errors.New("it is not " + expectations[v.Type()])
	}
	return nil
}

// AcceptAsTyped makes the flags that are defined so far read their values as people type them.
func AcceptAsTyped(flags *pflag.FlagSet) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, done := flag.Value.(typedValue); !done && expectations[flag.Value.Type()] != "" {
			flag.Value = typedValue{flag.Value}
		}
	})
}

// underHome expands the ~ that a shell leaves alone in --db=~/file, and in a quoted variable.
func underHome(path string) string {
	rest, found := strings.CutPrefix(path, "~/")
	if home, err := os.UserHomeDir(); found && err == nil {
		return filepath.Join(home, rest)
	}
	return path
}

// unquoted drops the quotes that an env file or Windows' set leaves around a variable's value.
func unquoted(text string) string {
	if len(text) >= 2 && text[0] == text[len(text)-1] && strings.ContainsRune(`"'`, rune(text[0])) {
		return text[1 : len(text)-1]
	}
	return text
}
