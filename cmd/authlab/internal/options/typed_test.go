package options_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"authlab/cmd/authlab/internal/options"
	"authlab/internal/labconfig"
	"authlab/internal/oauth/protected"
	lt "authlab/internal/testkit/labtest"
)

func faultOf(list lt.Reply, name, field string) string {
	for i := 0; list.At("faults."+strconv.Itoa(i)) != ""; i++ {
		if fault := list.At("faults." + strconv.Itoa(i)); lt.At(fault, "name") == name {
			return lt.At(fault, field)
		}
	}
	return "no such fault"
}

func TestValuesAreReadAsTypedFromEachSource(t *testing.T) {
	typed := map[string]string{
		"token-ttl": "3600", "alg": "es256", "verify": "Introspect", "scope-challenge": "tool_result", "log-format": "JSON",
		"fault": "Wrong_State=2", "strict": "Yes", "refresh-ttl": "7d", "allow-origin": "app.example", "initial-scope": "gifts:read,gifts:write",
	}
	for _, source := range []string{"flag", "variable", "file"} {
		t.Run(source, func(t *testing.T) {
			var file string
			var args []string
			for name, value := range typed {
				switch source {
				case "flag":
					args = append(args, "--"+name+"="+value)
				case "variable":
					t.Setenv(options.Variable(name), `"`+value+`"`)
				case "file":
					file += name + ": " + value + "\n"
				}
			}
			lab := mustStart(t, file, args...)
			lt.Equal(t, lab.ServiceToken().At("expires_in"), "3600")
			lt.Equal(t, lab.Get(lab.Auth+"/.well-known/jwks.json").At("keys.0.alg"), "ES256")
			lt.Equal(t, lab.Info.Verify, "introspect")
			lt.Equal(t, faultOf(lab.Control("GET", "/faults", ""), "wrong-state", "remaining"), "2")
			lab.ServiceToken("resource", "").Want(http.StatusBadRequest)
			lab.RPC("", "{}", "Origin", "https://app.example").Want(http.StatusUnauthorized)
			lt.Equal(t, lt.Claim(lab.Control("POST", "/tokens", "").At("access_token"), "scope"), "gifts:read gifts:write")
		})
	}
}

func TestATildeMeansHome(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	mustStart(t, "alg: ES256", "--db=~/lab.db")
	_, err := os.Stat(filepath.Join(home, "lab.db"))
	lt.Must(t, err)
}

func TestDurations(t *testing.T) {
	for typed, want := range map[string]string{
		"3600": "1h0m0s", "90s": "1m30s", " 15 min": "15m0s", "2H": "2h0m0s", "7d": "168h0m0s", "1d12h": "36h0m0s", "1 week": "168h0m0s",
		"1 hour, 30 minutes": "1h30m0s", "0.5": "500ms", "0": "0s", "-5s": "-5s",
		"": "", "1h30": "", "1,5": "", "3,600": "", "1M": "", "1 month": "", "soon": "", "999999999d": "", "100000w": "",
	} {
		got := ""
		if length, err := labconfig.ParseDuration(typed); err == nil {
			got = length.String()
		}
		lt.Equal(t, typed+" is "+got, typed+" is "+want)
	}
}

func TestAURLWithoutItsScheme(t *testing.T) {
	for typed, want := range map[string]string{
		"localhost:3000/mcp": "http://localhost:3000/mcp", "127.0.0.1:8080": "http://127.0.0.1:8080", "[::1]:80/a": "http://[::1]:80/a",
		":8080/mcp": "http://localhost:8080/mcp", "mcp.example/mcp": "https://mcp.example/mcp", "box:8443": "https://box:8443",
		"http://a.example": "http://a.example", "ftp://a.example": "ftp://a.example", "": "", "word": "word", "/mcp": "/mcp",
	} {
		lt.Equal(t, protected.CompleteURL(typed), want)
	}
}
