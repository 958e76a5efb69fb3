//! Four members in one program, each with a real store and real TLS links on loopback.
//!
//! A program that runs one member from the folder that `portent init` wrote needs only
//! `Node::open(folder).await?` and `node.propose(name, value).await?`.

use std::error::Error;
use std::net::TcpListener;

use portent_node::config::{ClusterConfig, ClusterSpec, Member, NodeConfig, generate_key};
use portent_node::{Node, create_store};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let (mut members, mut secrets) = (Vec::new(), Vec::new());
    for name in ["oslo", "lima", "pune", "kobe"] {
        let (key, listener) = (generate_key()?, TcpListener::bind("127.0.0.1:0")?);
        members.push(Member::new(name, listener.local_addr()?.to_string().parse()?, key.public_key()));
        secrets.push((key, listener, folder.path().join(name)));
    }
    let cluster = ClusterConfig::new(ClusterSpec::new("example", members))?;

    let mut nodes = Vec::new();
    for (key, listener, store) in secrets {
        create_store(&store)?;
        let config = NodeConfig::new(cluster.clone(), key, store)?;
        let is_text = |value: &[u8]| str::from_utf8(value).is_ok();
        nodes.push(Node::builder(config).listener(listener).validity(is_text).start().await?);
    }

    // Each member offers what it thinks best, and all get the same answer.
    let offer = |(node, colour): (&Node, &'static str)| {
        let node = node.clone();
        tokio::spawn(async move { node.propose("colour", colour).await })
    };
    let offers: Vec<_> = nodes.iter().zip(["red", "red", "green", "blue"]).map(offer).collect();
    for (node, offer) in nodes.iter().zip(offers) {
        let value = offer.await??.value().unwrap_or_default();
        println!("{} decided {}", cluster.name_of(node.id()), String::from_utf8_lossy(&value));
    }

    for node in nodes {
        node.shutdown().await;
    }
    Ok(())
}
