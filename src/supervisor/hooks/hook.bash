# In ~/.bashrc: eval "$(runner --activate bash)"
__runner_hook() {
    local last=$?
    if [ "$PWD" != "${__runner_folder-}" ]; then
        __runner_folder=$PWD
        command runner --as-shell-hook $$
    fi
    return $last
}
case "${PROMPT_COMMAND[*]-}" in
    *__runner_hook*) ;;
    *) PROMPT_COMMAND="__runner_hook${PROMPT_COMMAND:+;$PROMPT_COMMAND}" ;;
esac
__runner_hook
