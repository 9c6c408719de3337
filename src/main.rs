fn main() -> std::process::ExitCode {
    runner::command_line()
}
