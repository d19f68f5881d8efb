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
#[command(after_long_help = format!("{}\n{EXAMPLES}", aofd::flag_help()))]
#[command(override_usage = "aofd [CONFIG] [--DIRECTIVE VALUE ...]")]
struct Cli {
    /// Print version
    #[arg(short = 'v', short_alias = 'V', long, action = clap::ArgAction::Version)]
    version: (),

    /// Validate the configuration and exit
    #[arg(long)]
    check_config: bool,

    /// A redis.conf file (- for standard input), then directives that override it
    #[arg(value_name = "CONFIG", trailing_var_arg = true, allow_hyphen_values = true)]
    configuration: Vec<OsString>,
}

fn main() -> ExitCode {
    let Cli { check_config, mut configuration, .. } = Cli::parse();
    // Everything after the first directive or the file's name is left to the configuration.
    let given_late = configuration.extract_if(.., |word| word == "--check-config").count() > 0;
    if check_config || given_late {
        aofd::check_config(&configuration)
    } else {
        aofd::run_server(&configuration)
    }
}
