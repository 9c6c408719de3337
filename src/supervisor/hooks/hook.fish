# In ~/.config/fish/config.fish: runner --activate fish | source
function __runner_hook --on-event fish_prompt
    if test "$PWD" != "$__runner_folder"
        set -g __runner_folder $PWD
        command runner --as-shell-hook $fish_pid
    end
end
__runner_hook
