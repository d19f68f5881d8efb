//! The server's command line.

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

const EXAMPLES: &str = "\
Examples:
  aofd redis.conf
  aofd /etc/aofd/redis.conf --port 6380 --daemonize yes
  aofd --appendonly yes --appendfsync always --dir /var/lib/aofd
  echo 'port 6380' | aofd -";

/// A Redis-compatible server with an append-only log you can trust.
#[derive(Parser)]
#[command(version, disable_version_flag = true, after_help = EXAMPLES)]
#[command(override_usage = "aofd [CONFIG] [--DIRECTIVE VALUE ...]")]
struct Cli {
    /// Print version
    #[arg(short = 'v', short_alias = 'V', long, action = clap::ArgAction::Version)]
    version: (),

    /// A redis.conf file (- for standard input), then directives that override it
    #[arg(value_name = "CONFIG", trailing_var_arg = true, allow_hyphen_values = true)]
    configuration: Vec<OsString>,
}

fn main() -> ExitCode {
    aofd::run_server(&Cli::parse().configuration)
}
