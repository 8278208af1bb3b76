package traffic

import (
	"path"
	"strings"
)

// Identify sets the step of an exchange with one of authlab's own listeners, which x.Server names.
func (l *Lab) Identify(x *Exchange) {
	at := x.Address().EscapedPath()
	if idp := l.IdentityProviderPath; idp != "" && x.Server == AuthServer && (strings.HasPrefix(at, idp+"/") || strings.HasSuffix(at, idp)) {
		x.Server = IdentityProvider
	}
	if x.Step = path.Base(at); !x.At(StepAuthorize, StepToken, StepRegister, StepIntrospect, StepRevoke) {
		x.Step = StepOther
	}
}
