# Completion for runner, in bash. To use it: source <(runner --completions bash)

_runner() {
    local kind line
    COMPREPLY=()
    {
        IFS= read -r kind
        while IFS= read -r line; do COMPREPLY+=("$line"); done
    } < <(command runner --complete bash "${COMP_LINE:0:COMP_POINT}" "$2" "$COMP_TYPE" 2>/dev/null)
    # The bash of macOS has no compopt.
    case $kind in
        files) compopt -o default 2>/dev/null ;;
        folders) compopt -o dirnames 2>/dev/null ;;
        *) [[ ${COMPREPLY[0]-} == *= ]] && compopt -o nospace 2>/dev/null ;;
    esac
    return 0
}

complete -F _runner runner
