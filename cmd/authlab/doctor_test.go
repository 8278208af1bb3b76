package main

import (
	"errors"
	"strings"
	"testing"

	"authlab/cmd/authlab/internal/options"
	lt "authlab/internal/testkit/labtest"
)

func TestDoctorRefusesWrongUsageBeforeAnyRequest(t *testing.T) {
	t.Parallel()
	for flags, words := range map[string]string{
		"--token=":                       "--token: it is empty",
		"--token=${TOKEN}":               "the shell did not expand",
		"--token=-":                      "--token: it is empty",
		`--token={"access_token":"hid"}`: "--token: give the access token alone",
		"--token=hid --login":            "--token: it cannot be combined with --login",
		"--client-secret=hid":            "--client-secret: it needs --client-id",
		"--client-id=demo":               "--client-id: add --login",
		"--login --callback-port=70000":  "--callback-port: 70000 is not a port",
		"--login-timeout=0":              "--login-timeout: it must be more than 0",
		"--arguments=[]":                 "is not a JSON object",
		"--skip=cors,crs":                `--skip: there is no check "crs"`,
		"--fail-on=pass":                 "neither fail nor warn",
		"--junit=no/such/folder/a.xml":   "--junit: there is no folder",
	} {
		command := doctorCommand()
		command.SilenceErrors, command.SilenceUsage = true, true
		command.SetIn(strings.NewReader(""))
		command.SetArgs(append(strings.Fields(flags), "localhost:1"))
		err := command.ExecuteContext(t.Context())
		_, usage := errors.AsType[options.UsageError](err)
		lt.Fails(t, err, words)
		lt.Equal(t, usage, true)
		lt.Lacks(t, err.Error(), "hid")
	}
}
