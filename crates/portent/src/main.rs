//! The `portent` command: parses arguments, calls the libraries, prints.

mod commands;
mod failure;
mod output;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::failure::Result;

const EXIT_STATUS: &str = "Exit status:
  0  success
  1  no decision, a violated property, or a certificate that does not verify
  2  bad usage or input";

/// Byzantine agreement with predictions.
#[derive(Parser)]
#[command(name = "portent", version, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Completions(commands::completions::Args),
}

fn run(command: Command) -> Result {
    match command {
        Command::Completions(args) => commands::completions::run(args),
    }
}

fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
