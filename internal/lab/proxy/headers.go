package proxy

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/jwtutil"
)

// checkHeaders refuses headers that would have the upstream read or route the body in another way.
func checkHeaders(header http.Header, messages []message) error {
	if encoding := strings.Join(header.Values("Content-Encoding"), ", "); encoding != "" && encoding != "identity" {
		return finding.BodyAmbiguous.Refuse("no Content-Encoding", encoding)
	}
	if mediaType := httpio.MediaType(header); mediaType != "application/json" {
		return finding.RPCRefused.Refuse("Content-Type: application/json", mediaType).As(http.StatusUnsupportedMediaType, "")
	}
	for _, m := range messages {
		for name, inBody := range m.mirrored() {
			for _, value := range header.Values(name) {
				encoded := name == "Mcp-Name" && value == "=?base64?"+base64.StdEncoding.EncodeToString([]byte(inBody))+"?="
				if value != inBody && !encoded {
					return mismatch(name, inBody, value)
				}
			}
		}
	}
	return nil
}

// mirrored returns the headers that MCP 2026-07-28 copies from a message, with their right values.
func (m message) mirrored() map[string]string {
	headers := map[string]string{"Mcp-Method": m.method}
	switch m.method {
	case methodCall, "prompts/get":
		headers["Mcp-Name"] = m.params.Text("name")
	case "resources/read":
		headers["Mcp-Name"] = m.params.Text("uri")
	}
	var meta jwtutil.Object
	if json.Unmarshal(m.params["_meta"], &meta) == nil && meta.Text(mcp.MetaKeyProtocolVersion) != "" {
		headers["Mcp-Protocol-Version"] = meta.Text(mcp.MetaKeyProtocolVersion)
	}
	return headers
}

func mismatch(header, inBody, value string) error {
	refusal := finding.BodyAmbiguous.Refuse(header+": "+inBody, value).
		Because("The "+header+" header disagrees with the body.", "Copy the header's value from the message that it is sent with.")
	refusal.Rule, refusal.RPC = "MCP transports, Server Validation", mcp.CodeHeaderMismatch
	return refusal
}
