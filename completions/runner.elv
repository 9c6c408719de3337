
use builtin;
use str;

set edit:completion:arg-completer[runner] = {|@words|
    fn spaces {|n|
        builtin:repeat $n ' ' | str:join ''
    }
    fn cand {|text desc|
        edit:complex-candidate $text &display=$text' '(spaces (- 14 (wcswidth $text)))$desc
    }
    var command = 'runner'
    for word $words[1..-1] {
        if (str:has-prefix $word '-') {
            break
        }
        set command = $command';'$word
    }
    var completions = [
        &'runner'= {
            cand -j 'Run up to N commands at once; 0 or no number means no limit'
            cand --jobs 'Run up to N commands at once; 0 or no number means no limit'
            cand -f 'Use this task file'
            cand --file 'Use this task file'
            cand -C 'Change to this folder first'
            cand --directory 'Change to this folder first'
            cand --output 'How to show the tasks'' output'
            cand --color 'When to use colour'
            cand --events 'Write every event to PATH, as JSON Lines'
            cand --trace 'Write a Chrome trace of the run to PATH'
            cand --junit 'Write a JUnit report of the run to PATH'
            cand --priority 'With --push: items with a higher number are taken first'
            cand --trigger 'Fire an event, and run what it triggers'
            cand --resume 'Go on from a pipeline''s first unfinished phase'
            cand --show 'Print a task''s definition'
            cand --evaluate 'Print one variable''s value, or all of them'
            cand --graph 'Draw the graph of the named tasks, or of all'
            cand --history 'Show past runs of one task, or of all'
            cand --logs 'Print a task''s kept output'
            cand --stop 'Stop these, or all of the project''s'
            cand --restart 'Stop these and start them again'
            cand --enable 'Let these be started again'
            cand --disable 'Keep these from being started'
            cand --cancel 'Cancel a task that is running'
            cand --send 'Write a line to a running task''s standard input'
            cand --activate 'Print the shell hook that `autostop` needs'
            cand --drain 'Run a queue''s worker until the queue is empty'
            cand --queue 'Show a queue''s items'
            cand --requeue 'Put a queue''s dead items back'
            cand --push 'Add an item to a queue; `-` reads one item a line'
            cand --import 'Print a justfile, Makefile, Taskfile.yml, package.json or cmdorc.toml as KDL'
            cand --completions 'Print a shell''s completion script'
            cand --man 'Print a manual page'
            cand -p 'Run the named tasks together'
            cand --parallel 'Run the named tasks together'
            cand -k 'After a failure, go on with all that does not need the failed task'
            cand --keep-going 'After a failure, go on with all that does not need the failed task'
            cand --fail-fast 'After a failure, cancel what is running'
            cand -B 'Run tasks even if they are up to date'
            cand --force 'Run tasks even if they are up to date'
            cand -n 'Print the commands and run none'
            cand --dry-run 'Print the commands and run none'
            cand --no-deps 'Leave out what the named tasks need'
            cand --no-triggers 'Start no task through `on`'
            cand -y 'Answer yes to every `confirm`'
            cand --yes 'Answer yes to every `confirm`'
            cand --local 'Run Kubernetes tasks on this machine'
            cand --poll 'With --watch: look for changes by polling'
            cand --clear 'With --watch: clear the screen before each rerun'
            cand -s 'Show only the tasks'' output and errors'
            cand --silent 'Show only the tasks'' output and errors'
            cand --quiet 'Show only the tasks'' output and errors'
            cand -v 'Say more about what runs and why'
            cand --verbose 'Say more about what runs and why'
            cand --json 'Print a listing as JSON'
            cand --follow 'With --logs: keep printing as more is written'
            cand -w 'Run again when files change'
            cand --watch 'Run again when files change'
            cand -l 'List the tasks, services, pipelines and queues'
            cand --list 'List the tasks, services, pipelines and queues'
            cand --summary 'Print only the tasks'' names'
            cand --why 'Explain why the named tasks would run, or would not'
            cand -q 'Exit with 0 if the named tasks are up to date, else with 1'
            cand --question 'Exit with 0 if the named tasks are up to date, else with 1'
            cand --check 'Look for errors in the task file'
            cand --status 'Show what is running, and each task''s last result'
            cand --start 'Start the named services or tasks in the background'
            cand --shutdown 'Stop the supervisor and all that it runs'
            cand --init 'Write a first runner.kdl'
            cand --fmt 'Format the task file; with --check, only say whether it is formatted'
            cand --choose 'Pick a task from a list, and run it'
            cand --clean 'Delete fingerprints and cached outputs; history and queues stay'
            cand -h 'Print help'
            cand --help 'Print help'
            cand -V 'Print version'
            cand --version 'Print version'
        }
    ]
    $completions[$command]
}
