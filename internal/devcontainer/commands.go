package devcontainer

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// Stage is a moment in a dev container's life, by the key of its command.
type Stage string

// The first three run once in a new container, PostStart at each start, and PostAttach whenever a tool attaches.
const (
	OnCreate      Stage = "onCreateCommand"
	UpdateContent Stage = "updateContentCommand"
	PostCreate    Stage = "postCreateCommand"
	PostStart     Stage = "postStartCommand"
	PostAttach    Stage = "postAttachCommand"
)

// Stages are in their order.
var Stages = []Stage{OnCreate, UpdateContent, PostCreate, PostStart, PostAttach}

// Command is what one entry of a label runs at one stage.
type Command struct {
	Stage Stage
	// Feature is "" for a devcontainer.json's own.
	Feature string
	// Programs run side by side, and each must succeed.
	Programs []Program
}

// Program is a line for the shell, or else arguments that no shell reads.
type Program struct {
	Line string
	Args []string
}

// UnmarshalJSON implements json.Unmarshaler.
func (p *Program) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, &p.Line)
	}
	return json.Unmarshal(data, &p.Args)
}

func (s *Settings) addCommand(stage Stage, feature string, value json.RawMessage) error {
	var named map[string]Program
	if value[0] != '{' {
		value = fmt.Appendf(nil, `{"": %s}`, value)
	}
	if err := json.Unmarshal(value, &named); err != nil {
		return fmt.Errorf("%s must be a string, a list of strings, or an object of those", stage)
	}

	command := Command{Stage: stage, Feature: feature}
	for _, name := range slices.Sorted(maps.Keys(named)) {
		if program := named[name]; strings.TrimSpace(program.Line) != "" || len(program.Args) > 0 {
			command.Programs = append(command.Programs, program)
		}
	}
	if len(command.Programs) > 0 {
		s.Commands = append(s.Commands, command)
	}
	return nil
}

// Shell returns the program as a line for the shell, with the scope's variables filled in.
func (p Program) Shell(scope Scope) string {
	if len(p.Args) == 0 {
		return scope.Expand(p.Line)
	}
	words := make([]string, len(p.Args))
	for i, arg := range p.Args {
		words[i] = Quote(scope.Expand(arg))
	}
	return "exec " + strings.Join(words, " ")
}

var plainWord = regexp.MustCompile(`^[\w@%+:,./-]+$`)

// Quote returns a word that the shell reads as text.
func Quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
