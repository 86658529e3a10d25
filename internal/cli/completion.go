package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/witnesscast/witnesscast/internal/cli/frame"
)

// The scripts hold no list of commands. They ask the program, so they stay right
// after an upgrade, and offer file names where it has nothing to suggest.
var completionScripts = map[string]string{
	"bash": `_wcast() {
    local IFS=$'\n'
    COMPREPLY=($("$1" complete -- "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _wcast wcast
`,
	"zsh": `#compdef wcast
_wcast() {
    local -a found
    found=(${(f)"$(wcast complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
    if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _wcast ]]; then _wcast; else compdef _wcast wcast; fi
`,
	"fish": `function __wcast_suggest
    set -l current (commandline -ct)
    wcast complete -- (commandline -opc)[2..] "$current" 2>/dev/null
end
complete -c wcast -n '__wcast_suggest | string length -q' -f -a '(__wcast_suggest)'
`,
}

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of bash, zsh and fish."`
}

func (completionCommand) Help() string {
	return `Add the line for your shell to its startup file:

    source <(wcast completion bash)
    source <(wcast completion zsh)
    wcast completion fish | source`
}

func (c completionCommand) Run(env *frame.Env) error {
	script := completionScripts[c.Shell]
	return env.Print(map[string]string{"script": script}, script)
}

// completeCommand answers the scripts. Its last word is the one being typed.
type completeCommand struct {
	Words []string `arg:"" optional:""`
}

func (c completeCommand) Run(env *frame.Env, parsed *kong.Context) error {
	if len(c.Words) == 0 {
		return nil
	}
	typed, current := c.Words[:len(c.Words)-1], c.Words[len(c.Words)-1]
	for _, word := range suggestions(parsed.Model.Node, typed, current) {
		if strings.HasPrefix(word, current) {
			fmt.Fprintln(env.Stdout, word)
		}
	}
	return nil
}

func suggestions(node *kong.Node, typed []string, current string) []string {
	var awaited *kong.Flag // the flag whose value comes next
	for _, word := range typed {
		switch {
		case word == "=": // Bash splits --flag=value into three words.
		case awaited != nil:
			awaited = nil
		case strings.HasPrefix(word, "-"):
			awaited = flagWithValue(node, word)
		default:
			node = childOrSelf(node, word)
		}
	}
	switch {
	case awaited != nil:
		return choices(awaited.Value)
	case strings.HasPrefix(current, "-"):
		return flagNames(node)
	case len(node.Positional) > 0:
		return choices(node.Positional[0])
	}
	return commandNames(node)
}

func childOrSelf(node *kong.Node, name string) *kong.Node {
	for _, child := range node.Children {
		if child.Name == name {
			return child
		}
	}
	return node
}

func visibleFlags(node *kong.Node) []*kong.Flag { return slices.Concat(node.AllFlags(true)...) }

func flagWithValue(node *kong.Node, word string) *kong.Flag {
	for _, flag := range visibleFlags(node) {
		if (word == "--"+flag.Name || word == "-"+string(flag.Short)) && !flag.IsBool() && !flag.IsCounter() {
			return flag
		}
	}
	return nil
}

func flagNames(node *kong.Node) (names []string) {
	for _, flag := range visibleFlags(node) {
		names = append(names, "--"+flag.Name)
	}
	return names
}

func commandNames(node *kong.Node) (names []string) {
	for _, child := range node.Children {
		if !child.Hidden {
			names = append(names, child.Name)
		}
	}
	return names
}

func choices(value *kong.Value) []string {
	return slices.DeleteFunc(value.EnumSlice(), func(choice string) bool { return choice == "" })
}
