package finding

import "slices"

// section is a group of kinds. It is complete once the package is initialised.
type section struct {
	name  string
	kinds []Kind
}

var (
	resourceServer      = &section{name: "Resource server"}
	authorizationServer = &section{name: "Authorization server"}
	dpop                = &section{name: "DPoP"}
	enterprise          = &section{name: "Enterprise sign-in"}
	anyListener         = &section{name: "Any listener"}
	proxyAndStdio       = &section{name: "Proxy and stdio"}
	theLab              = &section{name: "The lab"}
)

func (s *section) add(kind Kind) Kind {
	kind.Section = s.name
	s.kinds = append(s.kinds, kind)
	return kind
}

// Kinds lists every kind that a server or the lab reports, section by section, in the order of their definitions.
func Kinds() []Kind {
	return slices.Concat(resourceServer.kinds, authorizationServer.kinds, dpop.kinds, enterprise.kinds,
		anyListener.kinds, proxyAndStdio.kinds, theLab.kinds)
}
