//! `portent init`.

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use portent_core::ProtocolKind;
use portent_monitors::parse_duration;
use portent_monitors::text::escape;
use portent_node::config::{Address, CLUSTER_FILE, ClusterConfig, ClusterSpec, Member, generate_key};
use serde_json::json;

use crate::failure::{Failure, Result};
use crate::{folder, output};

/// How far above a member's port the search for its API port starts.
const API_PORT_OFFSET: u16 = 1000;
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// Write a cluster file, and a folder with a key, an API token and settings for each member
#[derive(clap::Args)]
pub struct Args {
    /// The folder to write into; nothing in it is overwritten
    dir: PathBuf,
    /// A member, and where the others reach it; repeat for each
    #[arg(long = "member", value_name = "NAME=HOST:PORT", required = true, num_args = 1, value_parser = folder::parse_member)]
    members: Vec<(String, Address)>,
    /// The cluster's name [default: the folder's]
    #[arg(long)]
    name: Option<String>,
    /// fast, doubling, doubling-auth, phase-king or phase-king-auth
    #[arg(long, default_value_t)]
    protocol: ProtocolKind,
    /// How many faulty members to tolerate [default: the most that the protocol can]
    #[arg(short = 't', long, value_name = "T")]
    max_faulty: Option<usize>,
    /// The longest that a message between members should take [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    delta: Option<Duration>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result {
    let keys = args.members.iter().map(|_| generate_key()).collect::<std::io::Result<Vec<_>>>()?;
    let members = args.members.iter().zip(&keys);
    let members = members.map(|((name, address), key)| Member::new(name, address.clone(), key.public_key()));
    let folder_name = args.dir.file_name().and_then(|name| name.to_str()).unwrap_or("portent");
    let mut spec = ClusterSpec::new(args.name.as_deref().unwrap_or(folder_name).trim(), members.collect());
    (spec.protocol, spec.max_faulty) = (args.protocol, args.max_faulty);
    spec.delta = args.delta.unwrap_or(spec.delta);
    let cluster = ClusterConfig::new(spec)?;
    let apis = api_addresses(cluster.members())?;

    let file = args.dir.join(CLUSTER_FILE);
    let folders: Vec<PathBuf> = cluster.members().iter().map(|member| args.dir.join(&member.name)).collect();
    folders.iter().try_for_each(|path| folder::check_vacant(path))?;
    folder::check_absent(&file)?;
    std::fs::create_dir_all(&args.dir).map_err(folder::cannot_write(&args.dir))?;
    for ((path, key), api) in folders.iter().zip(&keys).zip(&apis) {
        folder::create(path, key, &folder::default_settings(*api))?;
    }
    folder::write_new(&file, &cluster.spec().to_string())?;

    let (size, max_faulty) = (cluster.cluster().size(), cluster.cluster().max_faulty());
    let written = cluster.members().iter().zip(&apis).zip(folders.iter().map(|path| path.to_string_lossy()));
    if args.json {
        let members = written.map(|((member, api), folder)| {
            json!({"name": member.name, "address": member.address.to_string(), "api": api, "folder": folder})
        });
        return output::json(&json!({
            "cluster_file": file.to_string_lossy(),
            "protocol": args.protocol,
            "max_faulty": max_faulty,
            "members": members.collect::<Vec<_>>(),
        }));
    }
    let mut rows = vec![["MEMBER", "ADDRESS", "API", "START IT WITH"].map(String::from).to_vec()];
    rows.extend(written.map(|((member, api), folder)| {
        let start = format!("portent node {}", escape(&folder));
        vec![member.name.clone(), member.address.to_string(), api.to_string(), start]
    }));
    output::line(format_args!(
        "Wrote {}: protocol {}, n = {size} members, of which t = {max_faulty} may be faulty.\n\n{}",
        escape(&file.to_string_lossy()),
        args.protocol,
        output::table(&rows)
    ))
}

/// Two addresses may be one host, so no API port is that of any member or of any other API. The ports follow
/// from the members' own, which keeps two clusters on one host apart.
fn api_addresses(members: &[Member]) -> Result<Vec<SocketAddr>> {
    let mut taken: HashSet<u16> = members.iter().map(|member| member.address.port()).collect();
    let choose = |member: &Member| {
        let first = member.address.port().saturating_add(API_PORT_OFFSET).max(FIRST_UNPRIVILEGED_PORT);
        let ports = (first..=u16::MAX).chain((FIRST_UNPRIVILEGED_PORT..first).rev());
        let in_use_here = |api: &SocketAddr| {
            member.address.is_loopback()
                && TcpListener::bind(api).is_err_and(|error| error.kind() == std::io::ErrorKind::AddrInUse)
        };
        let api = ports
            .map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)))
            .find(|api| !taken.contains(&api.port()) && !in_use_here(api))
            .ok_or_else(|| Failure::input("no port is free for an API"))?;
        taken.insert(api.port());
        Ok(api)
    };
    members.iter().map(choose).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn api_ports_avoid_each_other_and_every_member() {
        let key = generate_key().unwrap().public_key();
        let members = ["a:7400", "b:7400", "a:8400", "a:65535", "a:65000", "a:1"]
            .map(|address| Member::new("m", address.parse().unwrap(), key));
        let ports: Vec<u16> = api_addresses(&members).unwrap().iter().map(SocketAddr::port).collect();
        assert_eq!(ports, [8401, 8402, 9400, 65534, 65533, 1024]);
    }
}
