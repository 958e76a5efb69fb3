//! Clusters of nodes within the test's process.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use portent_core::{Instance, SecretKey};
use portent_node::config::{ClusterConfig, ClusterSpec, Member, NodeConfig};
use portent_node::{Builder, Decided, Node, Refusal, State, Status, create_store};
use tempfile::TempDir;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn key(member: usize) -> SecretKey {
    SecretKey::from_bytes([member as u8 + 1; 32])
}

/// Members that have a store and a port each, and do not run yet. The ports stay theirs across restarts.
pub struct Members {
    pub configs: Vec<NodeConfig>,
    listeners: Vec<TcpListener>,
    _folder: TempDir,
}

impl Members {
    pub fn new(size: usize, adjust: impl FnOnce(&mut ClusterSpec)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let listeners: Vec<_> = (0..size).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let member = |(index, listener): (usize, &TcpListener)| {
            let address = listener.local_addr().unwrap().to_string().parse().unwrap();
            Member::new(format!("m{index}"), address, key(index).public_key())
        };
        let mut spec = ClusterSpec::new("test", listeners.iter().enumerate().map(member).collect());
        adjust(&mut spec);
        let cluster = ClusterConfig::new(spec).unwrap();
        let config = |index| {
            let store = folder.path().join(format!("m{index}"));
            create_store(&store).unwrap();
            NodeConfig::new(cluster.clone(), key(index), store).unwrap()
        };
        Self { configs: (0..size).map(config).collect(), listeners, _folder: folder }
    }

    pub fn builder(&self, member: usize) -> Builder {
        Node::builder(self.configs[member].clone()).listener(self.listeners[member].try_clone().unwrap())
    }

    pub async fn start(&self, member: usize) -> Node {
        self.builder(member).start().await.unwrap()
    }

    /// Starts the first `count` members, and waits until they are linked.
    pub async fn start_first(&self, count: usize) -> Vec<Node> {
        let mut nodes = Vec::new();
        for member in 0..count {
            nodes.push(self.start(member).await);
        }
        for node in &nodes {
            until(node, |status| status.peers.iter().filter(|peer| peer.connected).count() == count - 1)
                .await;
        }
        nodes
    }
}

/// Offers without waiting.
pub async fn offer(node: &Node, name: &str, value: impl AsRef<[u8]>) -> Result<State, Refusal> {
    node.offer(Instance::agreement(name), value.as_ref().to_vec(), Duration::ZERO).await
}

pub async fn decided(node: &Node, name: &str) -> Decided {
    match node.get(Instance::agreement(name), PATIENCE).await {
        Ok(State::Decided(decided)) => *decided,
        other => panic!("{name} at {node:?}: {other:?}, {:?}", node.status().await),
    }
}

/// Polls until the node's status meets the condition.
pub async fn until(node: &Node, condition: impl Fn(&Status) -> bool) -> Status {
    let began = Instant::now();
    loop {
        let status = node.status().await.unwrap();
        if condition(&status) {
            return status;
        }
        assert!(began.elapsed() < PATIENCE, "{node:?} is stuck at {status:?}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
