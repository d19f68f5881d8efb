//! The check tool's command line.

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match aofd::CheckRequest::try_parse() {
        Ok(request) => request.run(),
        Err(error) => {
            _ = error.print();
            // redis-check-aof exits with 1 on a mistake in its arguments, where clap would use 2.
            if error.use_stderr() { ExitCode::FAILURE } else { ExitCode::SUCCESS }
        }
    }
}
