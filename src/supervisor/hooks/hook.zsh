# In ~/.zshrc: eval "$(runner --activate zsh)"
__runner_hook() {
    if [[ $PWD != "${__runner_folder-}" ]]; then
        typeset -g __runner_folder=$PWD
        command runner --as-shell-hook $$
    fi
}
autoload -Uz add-zsh-hook
add-zsh-hook precmd __runner_hook
__runner_hook
