package stack

import (
	"crypto/rand"
	"net/netip"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"authlab/internal/httpio/fetch"
	"authlab/internal/lab/labapi"
	"authlab/internal/labconfig"
	"authlab/internal/text/termtext"
)

// describe returns what the greeting and the console say about the stack. The logins are added with the accounts.
func describe(settings *settings, where layout, p ports) labapi.Info {
	info := labapi.Info{
		Version: labconfig.Version(), Instance: rand.Text(), MCPURL: where.mcpURL, ResourceID: where.resources[0].ID,
		Issuer: where.issuer, ConsoleURL: where.console, ExternalIssuer: settings.ExternalIssuer != "", Exposed: settings.exposed,
		Verify: settings.Verify, AutoApprove: settings.AutoApprove, Resources: where.resources,
		TokenCommand: tokenCommand(p.console.Number()), Users: []labapi.Login{}, Clients: []labapi.Login{},
	}
	info.LazyAuth, info.DPoP = settings.LazyAuth, settings.DPoP
	if settings.exposed {
		info.Warnings = append(info.Warnings, "This stack can be reached from other machines.")
	}
	if i := slices.IndexFunc(settings.hosts, looksPublic); i >= 0 && !settings.exposed {
		info.Warnings = append(info.Warnings, "--allow-host keeps the demo passwords, and "+settings.hosts[i]+
			" may be a public name. For a tunnel, use --public-url.")
	}
	info.Warnings = append(info.Warnings, settings.unusedClaims()...)
	info.LocalMCPURL = where.localMCP.String()
	if where.localAuth != nil {
		info.LocalAuthURL = where.localAuth.String()
	}
	if settings.guardsOthers() {
		info.Upstream = settings.upstreamName()
	}
	return info
}

// looksPublic is false for the names that only a container or a private network can resolve.
func looksPublic(host string) bool {
	if address, err := netip.ParseAddr(host); err == nil {
		return fetch.Public(address)
	}
	return !slices.Contains([]string{"", ".internal", ".local", ".localhost", ".test", ".svc"}, path.Ext(strings.ToLower(host)))
}

// tokenCommand names the program as it was started, since after "make run" it is not on the PATH.
func tokenCommand(consolePort int) string {
	program := "authlab"
	if strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe") == program {
		program = termtext.Shell(os.Args[0])
	}
	if consolePort != labconfig.ConsolePort {
		return program + " token --console-port " + strconv.Itoa(consolePort)
	}
	return program + " token"
}
