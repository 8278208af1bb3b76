package printer

import (
	"fmt"
	"io"
	"strings"

	"authlab/internal/lab/labapi"
	"authlab/internal/oauth/dpop"
	"authlab/internal/text/termtext"
)

// Greet says that the stack is ready: where it is, how to sign in, and what to try. As JSON it is one line.
func Greet(w io.Writer, info labapi.Info, asJSON bool) {
	if asJSON {
		writeJSON(w, struct {
			Type string `json:"type"`
			labapi.Info
		}{"ready", info})
		return
	}
	colors, width := termtext.PaletteFor(w), termtext.WidthOf(w)
	var text strings.Builder
	row := func(name, value string) {
		label, value := fmt.Sprintf("  %-21s ", name), termtext.Line(value)
		if termtext.IsTerminal(w) && !width.Fits(label+value) {
			value = width.Hang(label, value)[len(label):]
		}
		if value != "" {
			text.WriteString(colors.Dim(label) + value + "\n")
		}
	}
	fmt.Fprintf(&text, "%s %s is ready\n\n", colors.Bold("authlab"), info.Version)
	row("MCP server", info.ResourceID+"  (the URL for clients, and each token's aud)")
	row("In front of", info.Upstream)
	for _, resource := range info.Resources[1:] {
		row("Also issues for", resource.ID+"  "+strings.Join(resource.ScopeNames(), " "))
	}
	row("Authorization server", info.Issuer)
	row("Identity provider", info.IdentityProvider)
	if !isUnder(info.ResourceID, info.LocalMCPURL) {
		row("MCP listener", info.LocalMCPURL)
	}
	if !isUnder(info.Issuer, info.LocalAuthURL) {
		row("Auth listener", info.LocalAuthURL)
	}
	row("Console", info.ConsoleURL)
	row("Users", logins(info.Users))
	row("Clients", logins(info.Clients))
	row("Auto-approves as", info.AutoApprove)
	row("DPoP", info.DPoP)
	for _, warning := range info.Warnings {
		fmt.Fprintf(&text, "\n%s\n", colors.Warn(width.Wrap("  ", "Warning: "+warning)))
	}
	fmt.Fprintf(&text, "\n%s\n\n  curl -i %s\n",
		next(w, "open "+info.ConsoleURL+" to watch and learn the flow, connect a client to "+info.ResourceID+", or run"), termtext.Shell(info.MCPURL))
	if !info.ExternalIssuer && info.Upstream == "" && (info.DPoP == "" || info.DPoP == dpop.ModeOptional) {
		fmt.Fprintf(&text, "  curl -i %s \\\n   -H \"Authorization: Bearer $(%s)\" \\\n   -H 'Content-Type: application/json' \\\n   -d '%s'\n",
			termtext.Shell(info.MCPURL), info.TokenCommand, `{"method":"tools/call","params":{"name":"list_my_gifts","arguments":{}}}`)
	}
	_, _ = fmt.Fprintln(w, text.String())
}

// next says what to do now.
func next(w io.Writer, advice string) string {
	const label = "Next:"
	return termtext.PaletteFor(w).Bold(label) + termtext.WidthOf(w).Wrap("", label+" "+advice)[len(label):]
}

func isUnder(address, origin string) bool { return strings.HasPrefix(address+"/", origin+"/") }

func logins(all []labapi.Login) string {
	described := make([]string, len(all))
	for i, login := range all {
		switch {
		case login.FromConfig:
			described[i] = login.Name + " (as configured)"
		case login.Secret == "":
			described[i] = login.Name + " (public)"
		default:
			described[i] = login.Name + " / " + login.Secret
		}
	}
	return strings.Join(described, ", ")
}
