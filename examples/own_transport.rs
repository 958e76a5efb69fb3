//! Drives a protocol over a transport of your own: here threads and channels, with real timers and a journal on
//! disk. The first leader is down and nobody suspects it, so a timer has work to do.
//!
//! `cargo run --example own_transport [PROTOCOL]`

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use portent_core::{
    Agreement, Cluster, Context, Decision, Instance, MemberId, MemberSet, Message, Protocol, Record, Signing,
    Step, Timer, Value,
};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Bytes with their sender. Your transport must make sure that nobody can claim to be another.
type Packet = (MemberId, Vec<u8>);

const PATIENCE: Duration = Duration::from_secs(30);

struct Driver {
    me: MemberId,
    peers: Vec<(MemberId, Sender<Packet>)>,
    inbox: Receiver<Packet>,
    timers: BinaryHeap<Reverse<(Instant, Timer)>>,
    journal: PathBuf,
}

impl Driver {
    fn run(mut self, mut machine: Agreement, input: Value) -> Result<Decision> {
        let mut step = machine.start();
        step.append(machine.propose(input)?);
        loop {
            if let Some(decision) = self.carry_out(step)? {
                return Ok(decision);
            }
            step = self.next_step(&mut machine)?;
        }
    }

    fn carry_out(&mut self, step: Step<Message>) -> Result<Option<Decision>> {
        // The messages are out of reach until the records are on disk.
        let effects =
            step.store(|durable| durable.records.iter().try_for_each(|record| save(&self.journal, record)))?;
        for (recipients, message) in effects.messages {
            let bytes = message.encode();
            for (_, link) in self.peers.iter().filter(|(peer, _)| recipients.include(*peer)) {
                // A peer may be gone. Should it return, call `reconnected`.
                let _ = link.send((self.me, bytes.clone()));
            }
        }
        self.timers.extend(
            effects.timers.into_iter().map(|(timer, after)| Reverse((Instant::now() + after, timer))),
        );
        for fault in effects.faults {
            eprintln!("member {} misbehaved: {}", fault.member, fault.kind.name());
        }
        Ok(effects.decision)
    }

    /// A message that is waiting goes before a timer that is due.
    fn next_step(&mut self, machine: &mut Agreement) -> Result<Step<Message>> {
        let until_due =
            |Reverse((due, _)): &Reverse<(Instant, Timer)>| due.saturating_duration_since(Instant::now());
        match self.inbox.recv_timeout(self.timers.peek().map_or(PATIENCE, until_due)) {
            // Bytes that are no message count as silence.
            Ok((from, bytes)) => {
                Ok(Message::decode(&bytes).map(|message| machine.receive(from, &message)).unwrap_or_default())
            }
            Err(RecvTimeoutError::Timeout) => {
                Ok(machine.timeout(self.timers.pop().ok_or("no quorum answers")?.0.1))
            }
            Err(RecvTimeoutError::Disconnected) => Err("every peer has gone".into()),
        }
    }
}

/// One file per slot, replaced in one step. After a restart, hand the files to `Agreement::restore`.
fn save(journal: &Path, record: &Record) -> io::Result<()> {
    let draft = journal.join("draft");
    let mut file = File::create(&draft)?;
    file.write_all(&record.bytes)?;
    file.sync_all()?;
    fs::rename(draft, journal.join(record.slot.to_string()))?;
    File::open(journal)?.sync_all()
}

fn main() -> Result<()> {
    let protocol = std::env::args().nth(1).as_deref().unwrap_or("fast").parse()?;
    // Real members use `Cluster::new` with each other's public keys, and `Cluster::identity` with their own secret.
    let (cluster, members) = Cluster::simulated("example", protocol, 4, None, Signing::Ed25519)?;
    let instance = Instance::agreement("release");
    let down = instance.first_leader(&cluster);
    let (links, inboxes): (Vec<Sender<Packet>>, Vec<Receiver<Packet>>) =
        members.iter().map(|_| mpsc::channel()).unzip();
    let disk = tempfile::tempdir()?;

    let mut running = Vec::new();
    for (member, inbox) in members.iter().zip(inboxes).filter(|(member, _)| member.id() != down) {
        let me = member.id();
        let journal = disk.path().join(me.to_string());
        fs::create_dir(&journal)?;
        let peers = cluster.members().zip(links.clone()).filter(|(peer, _)| *peer != me).collect();
        let driver = Driver { me, peers, inbox, timers: BinaryHeap::new(), journal };
        let context = Context::new(member, instance.clone()).with_delta(Duration::from_millis(200));
        let machine = Agreement::new(context, MemberSet::new());
        running.push((me, thread::spawn(move || driver.run(machine, format!("build {me}").into()))));
    }
    for (member, thread) in running {
        let decision = thread.join().map_err(|_| "a member's thread failed")??;
        println!("member {member} decided {:?}", decision.value().unwrap_or_default());
    }
    Ok(())
}
