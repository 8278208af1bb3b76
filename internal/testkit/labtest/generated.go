package labtest

import (
	"os"
	"strings"
	"testing"
)

// Generated checks that a page of the manual has want after its first HTML comment, or with update puts it there.
func Generated(t *testing.T, file string, update bool, want string) {
	t.Helper()
	const marker = " -->\n"
	page, err := os.ReadFile(file)
	Must(t, err)
	prose, got, _ := strings.Cut(strings.ReplaceAll(string(page), "\r\n", "\n"), marker)
	if update {
		Must(t, os.WriteFile(file, []byte(prose+marker+want), 0o600))
	} else if got != want {
		t.Errorf(`%s is out of date: run "make docs"`, file)
	}
}
