#!/usr/bin/env bash
# usage: man.sh PROGRAM SECTION
# Prints a program's man page, made from the --help of each of its commands, so
# that the two cannot differ.
set -euo pipefail
program=$1
name=${program##*/}

# roff COMMAND-PATH turns one help text into roff. The program's own makes the page's sections.
roff() {
  awk -v path="$1" -v own="$name" '
    function text(s) {
      gsub(/\\/, "\\e", s); gsub(/-/, "\\-", s); gsub(/`/, "", s); gsub(/\047/, "\\(aq", s)
      return "\\&" s
    }
    /^[A-Z][A-Z ]*:$/ {
      section = $0; sub(/^GLOBAL /, "", section); sub(/:$/, "", section)
      if (path == "" && section != "VERSION" && section != "COMMANDS") print ".SH " (section == "USAGE" ? "SYNOPSIS" : section)
      next
    }
    { sub(/^ +/, "") }
    $0 == "" { next }
    section == "NAME" && path == "" { print substr(text($0), 3) }
    section == "NAME" && path != "" { sub(/^.*[^ ] - /, "", $0); summary = toupper(substr($0, 1, 1)) substr($0, 2) "." }
    section == "USAGE" && path == "" { print text($0) }
    section == "USAGE" && path != "" {
      sub(/ \[command options\]/, ""); sub(own " ", "")
      print ".SS \"" text($0) "\"\n" text(summary)
    }
    section == "DESCRIPTION" && $0 == "For example:" { print ".PP" }
    section == "DESCRIPTION" && index($0, own " ") == 1 { print ".br" }
    section == "DESCRIPTION" { print text($0) }
    section == "OPTIONS" {
      split($0, halves, /  +/)
      if (path != "" && index(ENVIRON["COMMON"], "   " halves[1] " ")) next
      print ".TP\n.B " text(halves[1]) "\n" text(halves[2])
    }'
}

subcommands() { awk '/^[A-Z]/ { inside = $0 == "COMMANDS:"; next } inside && /^   / { sub(/,$/, "", $1); if ($1 != "help") print $1 }'; }

describe() {
  local help command
  help=$("$program" "$@" --help)
  roff "$*" <<<"$help"
  for command in $(subcommands <<<"$help"); do
    [[ -n $* || -n ${listed:-} ]] || echo '.SH COMMANDS'
    listed=1
    describe "$@" "$command"
  done
}

# Options that the program has as a whole are not repeated under each command.
COMMON=$("$program" --help | sed -n '/OPTIONS:$/,$p')
export COMMON
version=$("$program" --version)
day=$(date -u -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}" +%F)
echo ".TH ${name^^} $2 $day \"Karapace ${version##* }\""
echo .nh
echo .ad l
describe
echo '.SH SEE ALSO'
printf '%s\n' 'karapacectl (1)' 'karapaced (8)' 'karapace-hub (8)' | grep -v "^$name " | sed 's/^/.BR /; $!s/$/,/'
