# shellcheck shell=bash
# Both programs list their own flags, so that this cannot fall behind them.
_aofd() {
  local word=${COMP_WORDS[COMP_CWORD]} flags
  [[ $word == -* ]] || return 0
  flags=$("$1" --help | grep -o -- '--[a-z][a-z-]*')
  mapfile -t COMPREPLY < <(compgen -W "$flags" -- "$word")
}
complete -o default -F _aofd aofd aofd-check
