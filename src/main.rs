//! The `opinet` program.

fn main() -> std::process::ExitCode {
    opinet::command_line()
}
