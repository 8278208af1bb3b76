package rules

import (
	"maps"
	"strings"

	"authlab/internal/oauth/discovery"
	"authlab/internal/traffic"
)

// The shapes of the documents of a flow.

var resourceShape = shape{
	required: map[string]form{"resource": aURL, "authorization_servers": aURLList},
	optional: map[string]form{
		"jwks_uri": aURL, "scopes_supported": aList, "bearer_methods_supported": aList, "resource_signing_alg_values_supported": aList,
		"resource_name": aString, "resource_documentation": aString, "resource_policy_uri": aURL, "resource_tos_uri": aURL,
		"authorization_details_types_supported": aList, "tls_client_certificate_bound_access_tokens": aBoolean,
		"dpop_signing_alg_values_supported": aList, "dpop_bound_access_tokens_required": aBoolean,
	},
}

func serverShape(x *traffic.Exchange) shape {
	s := shape{
		required: map[string]form{"issuer": aString, "authorization_endpoint": aURL, "token_endpoint": aURL, "response_types_supported": aList},
		optional: map[string]form{
			"registration_endpoint": aURL, "jwks_uri": aString,
			"scopes_supported": aList, "response_modes_supported": aList, "grant_types_supported": aList, "code_challenge_methods_supported": aList,
			"token_endpoint_auth_methods_supported": aList, "token_endpoint_auth_signing_alg_values_supported": aList,
			"client_id_metadata_document_supported": aBoolean, "authorization_response_iss_parameter_supported": aBoolean,
		},
	}
	if strings.Contains(x.URL, discovery.OpenIDPath) {
		maps.Copy(s.required, map[string]form{"jwks_uri": aURL, "subject_types_supported": aList, "id_token_signing_alg_values_supported": aList})
		maps.Copy(s.optional, map[string]form{"userinfo_endpoint": aURL, "claims_supported": aList, "acr_values_supported": aList})
	} else {
		maps.Copy(s.optional, map[string]form{
			"service_documentation": aURL, "revocation_endpoint": aURL, "introspection_endpoint": aString,
			"revocation_endpoint_auth_methods_supported": aList, "introspection_endpoint_auth_methods_supported": aList,
		})
	}
	return s
}

var registrationShape = shape{
	required: map[string]form{"client_id": aString, "redirect_uris": aURLList},
	optional: map[string]form{
		"client_secret": aString, "client_id_issued_at": aNumber, "client_secret_expires_at": aNumber, "token_endpoint_auth_method": aString,
		"grant_types": aList, "response_types": aList, "client_name": aString, "client_uri": aURL, "logo_uri": aString, "scope": aString,
		"contacts": aList, "tos_uri": aString, "policy_uri": aString, "jwks_uri": aURL, "software_id": aString, "software_version": aString,
	},
}

var tokenShape = shape{
	required: map[string]form{"access_token": aString, "token_type": aString},
	optional: map[string]form{"expires_in": aDuration, "scope": aString, "refresh_token": aString, "id_token": aString},
}

// RejectedByTypeScript returns what in a document the schemas of the TypeScript SDKs reject, or "".
// They accept a little more than the specs allow.
func RejectedByTypeScript(x *traffic.Exchange) string {
	s := map[string]shape{
		traffic.StepResourceMetadata: resourceShape, traffic.StepServerMetadata: serverShape(x),
		traffic.StepRegister: registrationShape, traffic.StepToken: tokenShape,
	}[x.Step]
	s.tolerates = func(name, value string) bool {
		switch name {
		case "issuer", "token_type", "client_id", "access_token":
			return value == `""`
		case "authorization_servers":
			return value == ""
		case "jwks_uri":
			return strings.Contains(x.URL, discovery.OAuthPath)
		case "expires_in": // JavaScript makes a number of these
			return value == `""` || value == "true" || value == "false" || aNumber.fits([]byte("0"+strings.Trim(value, "[]")))
		}
		return name == "authorization_response_iss_parameter_supported"
	}
	if p := s.check(x); p != nil {
		return p.got
	}
	return ""
}
