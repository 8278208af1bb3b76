package finding

// Kinds that the lab reports about itself.
var (
	FaultInjected = theLab.add(Kind{
		Code:    "fault_injected",
		Summary: "A fault changed this reply.",
		Fix:     "Turn the fault off on the console's Faults page, or with DELETE /api/v1/faults/NAME.",
	})
	Unavailable = theLab.add(Kind{
		Code: "unavailable", Status: 503, OAuth: "temporarily_unavailable",
		Summary: "The endpoint is unavailable for now.",
		Fix:     "Wait for Retry-After, then send the same request again.",
		Rule:    "RFC 9110 §15.6.4",
	})
	ConsoleLocked = theLab.add(Kind{
		Code: "console_locked", Status: 401, OAuth: "unauthorized",
		Summary: "The console asks for its token.",
		Fix:     "Send the console's token as Authorization: Bearer.",
	})
	ControlRefused = theLab.add(Kind{
		Code: "control_refused", Status: 400, OAuth: "invalid_request",
		Summary: "The control API cannot do that.",
		Fix:     "See /api/v1/openapi.json.",
	})
)
