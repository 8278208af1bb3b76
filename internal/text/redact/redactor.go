package redact

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/text/pattern"
)

// Lengths of a known secret, or of what is left of one.
const (
	// shortest is the least that is looked for: replacing a letter or two everywhere would show which they are.
	shortest = 4
	// shortestInWord is the least that counts inside a longer word, or before the dots of a text that was cut.
	shortestInWord = 6
	// shortestPart is the least of a secret's beginning that counts anywhere.
	shortestPart = 16
)

// ordinaryWords would be removed from every message if someone chose one as a secret.
var ordinaryWords = []string{"secret", "client", "password", "client_id", "client_secret", "unknown", "invalid", "undefined", "none", "null", "token"}

// Redactor removes secrets from text: those that it was given, and those that it knows by their shape or their name.
// Always redact before clipping, because half of a secret has no shape.
type Redactor struct {
	// known is sorted. starts holds the first bytes of each, so that most places in a text need no search.
	known  []string
	starts map[string]bool
}

// New returns a redactor that also removes the given secrets, plain or URL-encoded.
func New(secrets ...string) *Redactor {
	r := &Redactor{starts: map[string]bool{}}
	for _, secret := range secrets {
		if len(secret) >= shortest && !slices.Contains(ordinaryWords, secret) {
			encoded := url.QueryEscape(secret)
			r.known, r.starts[secret[:shortest]], r.starts[encoded[:shortest]] = append(r.known, secret, encoded), true, true
		}
	}
	slices.Sort(r.known)
	r.known = slices.Compact(r.known)
	return r
}

// Text redacts a sentence: the known secrets, and what has the shape of one.
func (r *Redactor) Text(text string) string { return r.Known(byShape(text)) }

// Message redacts a URL, a form or JSON: what Text does, and the fields that are named like a secret.
func (r *Redactor) Message(text string) string {
	return r.Text(userInfo().ReplaceAllString(fields(text, isSecret(text)), "${1}"+Mark+"@"))
}

var (
	// printedName matches a member's name as JavaScript, Python and Go print one, up to its value.
	printedName = pattern.Lazy(`([\w-]+)\\?["']?\s*[:=]\s*\\?["']?`)
	codeInURL   = pattern.Lazy(`([?&]code=)[^&\s"']+`)
)

// Output redacts what a program printed. There, code names an error unless it is in a URL,
// and "token: expired" is a sentence, so a value with no quotes after a colon must look random.
func (r *Redactor) Output(text string) string {
	text = userInfo().ReplaceAllString(r.Text(text), "${1}"+Mark+"@")
	secret, copied := isSecret(text), 0
	var clean strings.Builder
	for _, match := range printedName().FindAllStringSubmatchIndex(text, -1) {
		name, value := text[match[2]:match[3]], text[match[1]:]
		if end := strings.IndexAny(value, " \t\r\n\"'\\,;&(){}[]"); end >= 0 {
			value = value[:end]
		}
		inSentence := strings.HasSuffix(strings.TrimSpace(text[match[0]:match[1]]), ":") && !LooksRandom(value)
		if match[0] >= copied && value != "" && !strings.EqualFold(name, "code") && !inSentence && secret(name, value) {
			clean.WriteString(text[copied:match[1]] + Mark)
			copied = match[1] + len(value)
		}
	}
	return codeInURL().ReplaceAllString(clean.String()+text[copied:], "${1}"+Mark)
}

// Header redacts one value of a header.
func (r *Redactor) Header(name, value string) string {
	if !IsSecretHeader(name) && !strings.EqualFold(name, "Mcp-Session-Id") && !bearerValue.MatchString(value) {
		return r.Message(value)
	}
	if scheme, _, ok := strings.Cut(value, " "); ok && slices.Contains([]string{"bearer", "basic", "dpop"}, strings.ToLower(scheme)) {
		return scheme + " " + Mark
	}
	return Mark
}

// Headers returns a redacted copy.
func (r *Redactor) Headers(header http.Header) http.Header {
	clean := header.Clone()
	for name, values := range clean {
		for i, value := range values {
			values[i] = r.Header(name, value)
		}
	}
	return clean
}

// Known removes the known secrets and nothing else.
func (r *Redactor) Known(text string) string {
	if len(r.known) == 0 {
		return text
	}
	var clean strings.Builder
	for i := 0; i < len(text); {
		if length := r.secretAt(text, i); length > 0 {
			clean.WriteString(Mark)
			i += length
		} else {
			clean.WriteByte(text[i])
			i++
		}
	}
	return clean.String()
}

// secretAt returns the length of the known secret that begins at text[at], or of what a cut has left of it, or 0.
func (r *Redactor) secretAt(text string, at int) int {
	rest := text[at:]
	if len(rest) < shortest || !r.starts[rest[:shortest]] {
		return 0
	}
	// In a sorted list, the longest common beginning is with one of the two neighbours.
	i, _ := slices.BinarySearch(r.known, rest)
	common := 0
	for _, neighbour := range r.known[max(0, i-1):min(len(r.known), i+1)] {
		same := 0
		for same < min(len(neighbour), len(rest)) && neighbour[same] == rest[same] {
			same++
		}
		common = max(common, same)
	}
	wasCut := strings.HasPrefix(rest[common:], "...") || strings.HasPrefix(rest[common:], "…")
	if wasCut && common >= shortestInWord || common >= shortestPart && !strings.Contains(rest[:common], "://") {
		return common
	}
	for length := common; length >= shortest; length-- {
		_, whole := slices.BinarySearch(r.known, rest[:length])
		if whole && (length >= shortestInWord || !isWordByte(text, at-1) && !isWordByte(text, at+length)) {
			return length
		}
	}
	return 0
}

func isWordByte(text string, i int) bool {
	if i < 0 || i >= len(text) {
		return false
	}
	b := text[i]
	return b == '_' || '0' <= b && b <= '9' || 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
}

var (
	// token matches a JWT, one of fosite's codes and refresh tokens, or a PEM private key, under any name.
	token = pattern.Lazy(`eyJ[\w-]{8,}(?:\.[\w-]*){0,4}|ory_[a-z]{2}_[\w.-]+|BEGIN[A-Z +]*PRIVATE[ +]KEY-----[^-]*`)
	basic = pattern.Lazy(`[Bb]asic [A-Za-z0-9+/]{8,}=*`)
)

// byShape removes what has the shape of a token, a code, a private key or Basic credentials.
func byShape(text string) string {
	if strings.Contains(text, "asic ") {
		text = basic().ReplaceAllStringFunc(text, func(match string) string {
			scheme, encoded, _ := strings.Cut(match, " ")
			decoded, _ := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")) // as far as it decodes
			if !strings.Contains(string(decoded), ":") || strings.ContainsFunc(string(decoded), func(r rune) bool { return r < ' ' || r > '~' }) {
				return match // an ordinary word
			}
			return scheme + " " + Mark
		})
	}
	if !strings.Contains(text, "eyJ") && !strings.Contains(text, "ory_") && !strings.Contains(text, "PRIVATE") {
		return text
	}
	return token().ReplaceAllString(text, Mark)
}

// Tokens is [Redactor.Text] with no known secrets.
func Tokens(text string) string { return byShape(text) }
