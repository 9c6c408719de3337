# Completion for runner, in fish. To use it: runner --completions fish | source

function __runner_complete
    set -l typed (commandline --current-process --cut-at-cursor | string collect)
    set -l lines (command runner --complete fish "$typed" 2>/dev/null)
    switch "$lines[1]"
        case files
            __fish_complete_path (commandline --current-token)
        case folders
            __fish_complete_directories (commandline --current-token)
        case words
            string join -- \n $lines[2..]
    end
end

complete --command runner --no-files --keep-order --arguments '(__runner_complete)'
