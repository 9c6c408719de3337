
using namespace System.Management.Automation
using namespace System.Management.Automation.Language

Register-ArgumentCompleter -Native -CommandName 'runner' -ScriptBlock {
    param($wordToComplete, $commandAst, $cursorPosition)

    $commandElements = $commandAst.CommandElements
    $command = @(
        'runner'
        for ($i = 1; $i -lt $commandElements.Count; $i++) {
            $element = $commandElements[$i]
            if ($element -isnot [StringConstantExpressionAst] -or
                $element.StringConstantType -ne [StringConstantType]::BareWord -or
                $element.Value.StartsWith('-') -or
                $element.Value -eq $wordToComplete) {
                break
        }
        $element.Value
    }) -join ';'

    $completions = @(switch ($command) {
        'runner' {
            [CompletionResult]::new('-j', '-j', [CompletionResultType]::ParameterName, 'Run up to N commands at once; 0 or no number means no limit')
            [CompletionResult]::new('--jobs', '--jobs', [CompletionResultType]::ParameterName, 'Run up to N commands at once; 0 or no number means no limit')
            [CompletionResult]::new('-f', '-f', [CompletionResultType]::ParameterName, 'Use this task file')
            [CompletionResult]::new('--file', '--file', [CompletionResultType]::ParameterName, 'Use this task file')
            [CompletionResult]::new('-C', '-C ', [CompletionResultType]::ParameterName, 'Change to this folder first')
            [CompletionResult]::new('--directory', '--directory', [CompletionResultType]::ParameterName, 'Change to this folder first')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'How to show the tasks'' output')
            [CompletionResult]::new('--color', '--color', [CompletionResultType]::ParameterName, 'When to use colour')
            [CompletionResult]::new('--events', '--events', [CompletionResultType]::ParameterName, 'Write every event to PATH, as JSON Lines')
            [CompletionResult]::new('--trace', '--trace', [CompletionResultType]::ParameterName, 'Write a Chrome trace of the run to PATH')
            [CompletionResult]::new('--junit', '--junit', [CompletionResultType]::ParameterName, 'Write a JUnit report of the run to PATH')
            [CompletionResult]::new('--priority', '--priority', [CompletionResultType]::ParameterName, 'With --push: items with a higher number are taken first')
            [CompletionResult]::new('--trigger', '--trigger', [CompletionResultType]::ParameterName, 'Fire an event, and run what it triggers')
            [CompletionResult]::new('--resume', '--resume', [CompletionResultType]::ParameterName, 'Go on from a pipeline''s first unfinished phase')
            [CompletionResult]::new('--show', '--show', [CompletionResultType]::ParameterName, 'Print a task''s definition')
            [CompletionResult]::new('--evaluate', '--evaluate', [CompletionResultType]::ParameterName, 'Print one variable''s value, or all of them')
            [CompletionResult]::new('--graph', '--graph', [CompletionResultType]::ParameterName, 'Draw the graph of the named tasks, or of all')
            [CompletionResult]::new('--history', '--history', [CompletionResultType]::ParameterName, 'Show past runs of one task, or of all')
            [CompletionResult]::new('--logs', '--logs', [CompletionResultType]::ParameterName, 'Print a task''s kept output')
            [CompletionResult]::new('--stop', '--stop', [CompletionResultType]::ParameterName, 'Stop these, or all of the project''s')
            [CompletionResult]::new('--restart', '--restart', [CompletionResultType]::ParameterName, 'Stop these and start them again')
            [CompletionResult]::new('--enable', '--enable', [CompletionResultType]::ParameterName, 'Let these be started again')
            [CompletionResult]::new('--disable', '--disable', [CompletionResultType]::ParameterName, 'Keep these from being started')
            [CompletionResult]::new('--cancel', '--cancel', [CompletionResultType]::ParameterName, 'Cancel a task that is running')
            [CompletionResult]::new('--send', '--send', [CompletionResultType]::ParameterName, 'Write a line to a running task''s standard input')
            [CompletionResult]::new('--activate', '--activate', [CompletionResultType]::ParameterName, 'Print the shell hook that `autostop` needs')
            [CompletionResult]::new('--drain', '--drain', [CompletionResultType]::ParameterName, 'Run a queue''s worker until the queue is empty')
            [CompletionResult]::new('--queue', '--queue', [CompletionResultType]::ParameterName, 'Show a queue''s items')
            [CompletionResult]::new('--requeue', '--requeue', [CompletionResultType]::ParameterName, 'Put a queue''s dead items back')
            [CompletionResult]::new('--push', '--push', [CompletionResultType]::ParameterName, 'Add an item to a queue; `-` reads one item a line')
            [CompletionResult]::new('--import', '--import', [CompletionResultType]::ParameterName, 'Print a justfile, Makefile, Taskfile.yml, package.json or cmdorc.toml as KDL')
            [CompletionResult]::new('--completions', '--completions', [CompletionResultType]::ParameterName, 'Print a shell''s completion script')
            [CompletionResult]::new('--man', '--man', [CompletionResultType]::ParameterName, 'Print a manual page')
            [CompletionResult]::new('-p', '-p', [CompletionResultType]::ParameterName, 'Run the named tasks together')
            [CompletionResult]::new('--parallel', '--parallel', [CompletionResultType]::ParameterName, 'Run the named tasks together')
            [CompletionResult]::new('-k', '-k', [CompletionResultType]::ParameterName, 'After a failure, go on with all that does not need the failed task')
            [CompletionResult]::new('--keep-going', '--keep-going', [CompletionResultType]::ParameterName, 'After a failure, go on with all that does not need the failed task')
            [CompletionResult]::new('--fail-fast', '--fail-fast', [CompletionResultType]::ParameterName, 'After a failure, cancel what is running')
            [CompletionResult]::new('-B', '-B ', [CompletionResultType]::ParameterName, 'Run tasks even if they are up to date')
            [CompletionResult]::new('--force', '--force', [CompletionResultType]::ParameterName, 'Run tasks even if they are up to date')
            [CompletionResult]::new('-n', '-n', [CompletionResultType]::ParameterName, 'Print the commands and run none')
            [CompletionResult]::new('--dry-run', '--dry-run', [CompletionResultType]::ParameterName, 'Print the commands and run none')
            [CompletionResult]::new('--no-deps', '--no-deps', [CompletionResultType]::ParameterName, 'Leave out what the named tasks need')
            [CompletionResult]::new('--no-triggers', '--no-triggers', [CompletionResultType]::ParameterName, 'Start no task through `on`')
            [CompletionResult]::new('-y', '-y', [CompletionResultType]::ParameterName, 'Answer yes to every `confirm`')
            [CompletionResult]::new('--yes', '--yes', [CompletionResultType]::ParameterName, 'Answer yes to every `confirm`')
            [CompletionResult]::new('--local', '--local', [CompletionResultType]::ParameterName, 'Run Kubernetes tasks on this machine')
            [CompletionResult]::new('--poll', '--poll', [CompletionResultType]::ParameterName, 'With --watch: look for changes by polling')
            [CompletionResult]::new('--clear', '--clear', [CompletionResultType]::ParameterName, 'With --watch: clear the screen before each rerun')
            [CompletionResult]::new('-s', '-s', [CompletionResultType]::ParameterName, 'Show only the tasks'' output and errors')
            [CompletionResult]::new('--silent', '--silent', [CompletionResultType]::ParameterName, 'Show only the tasks'' output and errors')
            [CompletionResult]::new('--quiet', '--quiet', [CompletionResultType]::ParameterName, 'Show only the tasks'' output and errors')
            [CompletionResult]::new('-v', '-v', [CompletionResultType]::ParameterName, 'Say more about what runs and why')
            [CompletionResult]::new('--verbose', '--verbose', [CompletionResultType]::ParameterName, 'Say more about what runs and why')
            [CompletionResult]::new('--json', '--json', [CompletionResultType]::ParameterName, 'Print a listing as JSON')
            [CompletionResult]::new('--follow', '--follow', [CompletionResultType]::ParameterName, 'With --logs: keep printing as more is written')
            [CompletionResult]::new('-w', '-w', [CompletionResultType]::ParameterName, 'Run again when files change')
            [CompletionResult]::new('--watch', '--watch', [CompletionResultType]::ParameterName, 'Run again when files change')
            [CompletionResult]::new('-l', '-l', [CompletionResultType]::ParameterName, 'List the tasks, services, pipelines and queues')
            [CompletionResult]::new('--list', '--list', [CompletionResultType]::ParameterName, 'List the tasks, services, pipelines and queues')
            [CompletionResult]::new('--summary', '--summary', [CompletionResultType]::ParameterName, 'Print only the tasks'' names')
            [CompletionResult]::new('--why', '--why', [CompletionResultType]::ParameterName, 'Explain why the named tasks would run, or would not')
            [CompletionResult]::new('-q', '-q', [CompletionResultType]::ParameterName, 'Exit with 0 if the named tasks are up to date, else with 1')
            [CompletionResult]::new('--question', '--question', [CompletionResultType]::ParameterName, 'Exit with 0 if the named tasks are up to date, else with 1')
            [CompletionResult]::new('--check', '--check', [CompletionResultType]::ParameterName, 'Look for errors in the task file')
            [CompletionResult]::new('--status', '--status', [CompletionResultType]::ParameterName, 'Show what is running, and each task''s last result')
            [CompletionResult]::new('--start', '--start', [CompletionResultType]::ParameterName, 'Start the named services or tasks in the background')
            [CompletionResult]::new('--shutdown', '--shutdown', [CompletionResultType]::ParameterName, 'Stop the supervisor and all that it runs')
            [CompletionResult]::new('--init', '--init', [CompletionResultType]::ParameterName, 'Write a first runner.kdl')
            [CompletionResult]::new('--fmt', '--fmt', [CompletionResultType]::ParameterName, 'Format the task file; with --check, only say whether it is formatted')
            [CompletionResult]::new('--choose', '--choose', [CompletionResultType]::ParameterName, 'Pick a task from a list, and run it')
            [CompletionResult]::new('--clean', '--clean', [CompletionResultType]::ParameterName, 'Delete fingerprints and cached outputs; history and queues stay')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('-V', '-V ', [CompletionResultType]::ParameterName, 'Print version')
            [CompletionResult]::new('--version', '--version', [CompletionResultType]::ParameterName, 'Print version')
            break
        }
    })

    $completions.Where{ $_.CompletionText -like "$wordToComplete*" } |
        Sort-Object -Property ListItemText
}
