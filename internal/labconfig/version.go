package labconfig

import "runtime/debug"

// stamped is set by the Makefile, through the linker, from git.
var stamped string

// Version returns the Makefile's stamp, or else what the Go toolchain recorded, or else "devel".
func Version() string {
	if stamped != "" {
		return stamped
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Path == "authlab" && info.Main.Version != "(devel)" && info.Main.Version != "" {
		return info.Main.Version
	}
	return "devel"
}
