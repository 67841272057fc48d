package main

import (
	"errors"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"holdfast": main}) }

// The scripts cover what needs no cluster. Their command "exits CODE ARG..." runs holdfast, and
// insists on the exit code and, for a failure, on one line of explanation.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", Cmds: map[string]func(*testscript.TestScript, bool, []string){
		"exits": func(ts *testscript.TestScript, _ bool, args []string) {
			code := 0
			if exit, ok := errors.AsType[*exec.ExitError](ts.Exec("holdfast", args[1:]...)); ok {
				code = exit.ExitCode()
			}
			if strconv.Itoa(code) != args[0] {
				ts.Fatalf("exit code %d, want %s", code, args[0])
			}
			if text := ts.ReadFile("stderr"); code != 0 && (!strings.HasPrefix(text, "holdfast: ") || strings.Count(text, "\n") != 1) {
				ts.Fatalf("want one line on standard error")
			}
		},
	}})
}
