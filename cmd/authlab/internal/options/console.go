package options

import (
	"fmt"

	"github.com/spf13/pflag"

	"authlab/internal/lab/labapi"
)

// Console holds the flags by which a command finds a running stack.
type Console struct {
	port  int
	token string
}

// Define adds the flags to flags. With a defaultPort of 0 the command finds the console by itself.
func (c *Console) Define(flags *pflag.FlagSet, defaultPort int) {
	flags.IntVar(&c.port, "console-port", defaultPort, "`port` of the running stack's console")
	flags.StringVar(&c.token, "console-token", "", "the console's `token`, if it has one")
	flags.String("config", "", "take console-port and console-token from the stack's config `file`")
}

// Resolve fills in all of flags from their variables, and returns a client of the console. Its URL is empty for port 0.
func (c *Console) Resolve(flags *pflag.FlagSet) (labapi.Client, error) {
	_, err := Resolve(flags, "console-port", "console-token")
	client := labapi.Client{ConsoleToken: c.token}
	if c.port != 0 {
		client.URL = fmt.Sprintf("http://localhost:%d", c.port)
	}
	return client, err
}
