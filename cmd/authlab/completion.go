package main

import (
	"github.com/spf13/cobra"
)

// completionCommand replaces cobra's own, which exits 0 for a shell that it does not know.
func completionCommand() *cobra.Command {
	return &cobra.Command{
		Use:       "completion bash|zsh|fish|powershell",
		Short:     "Print a shell's completion script",
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		Example: `  source <(authlab completion bash)
  authlab completion zsh > "${fpath[1]}/_authlab"
  authlab completion fish > ~/.config/fish/completions/authlab.fish`,
		RunE: func(command *cobra.Command, args []string) error {
			switch root, w := command.Root(), command.OutOrStdout(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(w, true)
			case "zsh":
				return root.GenZshCompletion(w)
			case "fish":
				return root.GenFishCompletion(w, true)
			default:
				return root.GenPowerShellCompletionWithDesc(w)
			}
		},
	}
}
