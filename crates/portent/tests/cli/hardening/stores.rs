//! Each way in which a store can fail stops the node with its own message.

use std::fs;
use std::process::{Command, Stdio};

use crate::support::{Cluster, eventually, exit_of};

#[test]
fn a_store_that_is_in_use_damaged_or_another_s_stops_the_node() {
    let mut cluster = Cluster::init(2, &[]);
    let [store, other] = [0, 1].map(|member| cluster.folder(member).join("store/portent.redb"));
    cluster.start_all(0..2);
    cluster.agree("a", &[(0, "a value to find"), (1, "a value to find")]);
    cluster.kill(1);
    cluster.configure(1, "key = '../m0/node.key'\nstore = '../m0/store'");
    cluster.run(&["node", "m1"]).fails(2, "another process is using the store");
    cluster.stop(0, "TERM");

    let intact = fs::read(&store).unwrap();
    let mut flipped = intact.clone();
    let places = (0..intact.len()).filter(|at| intact[*at..].starts_with(b"a value to find"));
    places.for_each(|at| flipped[at] ^= 1);
    for (bytes, message) in [
        (flipped, "the store is damaged"),
        (intact[..intact.len() / 2].to_vec(), "the store is damaged"),
        (Vec::new(), "the store is damaged"),
        (fs::read(other).unwrap(), "belongs to member 1"),
    ] {
        fs::write(&store, bytes).unwrap();
        cluster.run(&["node", "m0"]).fails(2, message);
    }

    fs::write(&store, intact).unwrap();
    let file = fs::read_to_string(cluster.root().join("cluster.toml")).unwrap();
    fs::write(cluster.folder(0).join("cluster.toml"), file.replace("\"test\"", "\"renamed\"")).unwrap();
    cluster.run(&["node", "m0"]).fails(2, "belongs to another cluster");
}

#[test]
fn a_full_disk_stops_the_node_and_loses_nothing() {
    let mut cluster = Cluster::init(1, &[]);
    // A limit on the size of files fails a write as a full disk does, and needs no privileges.
    let script = "trap '' XFSZ; ulimit -f 8192; exec \"$0\" node \"$1\"";
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_portent")]).arg(cluster.folder(0));
    let (mut node, api) = (command.stderr(Stdio::piped()).spawn().unwrap(), cluster.api(0));
    eventually("the node answers", || api.call("GET", "/healthz", b"").is_ok());

    let path = |number| format!("/v1/instances/{number}");
    let is_decided = |number: &u8| {
        api.call("PUT", &path(*number), &vec![b'x'; 200_000]).is_ok_and(|answer| answer.status == 200)
    };
    let decided: Vec<u8> = (0..100).take_while(is_decided).collect();
    if decided.len() == 100 {
        node.kill().unwrap();
    }
    let ended = exit_of(&mut node);
    let log = std::io::read_to_string(node.stderr.take().unwrap()).unwrap();
    assert!(
        !decided.is_empty() && ended.code() == Some(1) && log.contains("the disk is full"),
        "{ended}: {log}"
    );

    cluster.start(0, &[]);
    decided.into_iter().for_each(|number| drop(api.get(&path(number)).expect(200)));
    cluster.agree("later", &[(0, "x")]);
}
