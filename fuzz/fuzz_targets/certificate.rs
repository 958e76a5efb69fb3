//! Any text as a decision. The fuzzer has no keys, so whatever verifies must be the test vector's decision.
#![no_main]

use std::sync::LazyLock;

use portent_core::Instance;
use portent_node::config::ClusterConfig;
use portent_node::json::{DecisionJson, ProofJson};

static CLUSTER: LazyLock<ClusterConfig> = LazyLock::new(|| {
    let vectors = concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/portent-node/tests/vectors/v1");
    ClusterConfig::load(format!("{vectors}/cluster.toml")).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(Ok(decision)) = serde_json::from_slice::<DecisionJson>(bytes).map(|text| text.verify(&CLUSTER))
    {
        assert_eq!(decision.instance(), &Instance::broadcast(portent_core::MemberId(1), "a"));
        assert_eq!(decision.value().unwrap(), "x");
    }
    if let Ok(proof) = serde_json::from_slice::<ProofJson>(bytes) {
        assert!(proof.verify(&CLUSTER).is_err());
    }
});
