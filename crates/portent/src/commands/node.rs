//! `portent node`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use portent_core::MemberSet;
use portent_node::api::Server;
use portent_node::config::{ApiConfig, NodeConfig};
use portent_node::{Node, replace_lost_store};
use portent_sim::Byzantine;
use tracing::level_filters::LevelFilter;

use crate::failure::Result;
use crate::{byzantine, service};

/// Run a member until SIGTERM or Ctrl-C
#[derive(clap::Args)]
pub struct Args {
    /// The member's folder, or its node.toml
    #[arg(value_name = "DIR/NAME")]
    node: PathBuf,
    /// Start with an empty store, after the old one was lost
    ///
    /// The member has then forgotten its votes, and counts as one of the faulty in every instance that was open.
    /// A store that exists is never replaced.
    #[arg(long)]
    new_store: bool,
    /// Log one JSON object a line
    #[arg(long)]
    json: bool,
    /// off, error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
    /// Misbehave, to test the other members
    #[arg(long, hide = true)]
    byzantine: Option<Byzantine>,
}

pub fn run(args: Args) -> Result {
    start_logging(args.log_level, args.json);
    service::runtime()?.block_on(async {
        let stop = service::stop_signal()?;
        let config = NodeConfig::load(&args.node)?;
        let api = Server::bind(ApiConfig::load(&args.node)?)?;
        if !api.address().ip().is_loopback() {
            tracing::warn!(api = %api.address(), "the API is not on loopback, and its token travels unencrypted");
        }
        if args.new_store {
            replace_lost_store(&config.store)?;
            tracing::warn!("the store is new: this member counts as faulty in the instances that were open");
        }
        let mut node = Node::builder(config);
        if let Some(behaviour) = args.byzantine {
            node = byzantine::corrupt(node, behaviour, MemberSet::new());
        }
        service::serve(node, api, stop).await
    })
}

fn start_logging(level: LevelFilter, json: bool) {
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_max_level(level)
        .with_target(false)
        // Reporting that standard error is closed, on standard error, would panic.
        .log_internal_errors(false);
    if json {
        log.json().flatten_event(true).init();
    } else {
        log.with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).init();
    }
}
