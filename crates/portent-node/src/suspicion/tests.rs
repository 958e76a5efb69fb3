use std::time::Duration;
use std::{fs, thread};

use portent_monitors::Member;

use super::*;

/// Member 0 of four with all its links up. Member i is `mi` at 192.0.2.i, but for member 3 on this host.
fn start(config: &MonitorConfig) -> Suspicions {
    let addresses = ["192.0.2.0:1", "192.0.2.1:1", "192.0.2.2:1", "localhost:1"];
    let members =
        addresses.iter().zip(0..).map(|(address, i)| Member::new(&format!("m{i}"), address, [""; 0]));
    let suspicions = Suspicions::start(Roster::new(members, 1), MemberId(0), config);
    (1..4).for_each(|peer| suspicions.link(MemberId(peer), true));
    suspicions
}

fn set(members: &[u16]) -> MemberSet {
    members.iter().copied().map(MemberId).collect()
}

fn eventually(holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to hold");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_missing_file_is_a_problem_until_it_appears() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("banned.txt");
    let suspicions = start(&MonitorConfig { files: vec![path.clone()], ..MonitorConfig::default() });
    eventually(|| suspicions.monitors()[0].problem.is_some());
    assert_eq!((suspicions.monitors()[0].failures, suspicions.prediction()), (1, set(&[])));

    fs::write(&path, "192.0.2.2 # seen \x1b[31mscanning\n127.0.0.1\n").unwrap();
    eventually(|| suspicions.prediction() == set(&[2, 3]));
    assert_eq!(suspicions.monitors()[0].problem, None);
    let reason = &suspicions.report()[2].reasons[0];
    assert!(reason.source.ends_with("banned.txt:1"));
    assert_eq!(reason.record, r"listed (192.0.2.2): seen \u{1b}[31mscanning");
    assert!(suspicions.too_many_suspects().unwrap().contains("banned.txt:2"));
    assert_eq!(suspicions.members_called("::ffff:127.0.0.1"), set(&[3]));
}

#[test]
fn a_verdict_holds_until_it_expires_or_is_withdrawn() {
    let suspicions = start(&MonitorConfig::default());
    suspicions.push(MemberId(1), Verdict::new("fail2ban", &"€\n".repeat(1000), Some(Duration::MAX)));
    suspicions.push(MemberId(2), Verdict::new("fail2ban", "over", Some(Duration::ZERO)));
    suspicions.push(MemberId(9), Verdict::new("fail2ban", "no member", None));
    assert_eq!(suspicions.prediction(), set(&[1]));
    assert_eq!(suspicions.report()[1].reasons[0].record, r"€\n".repeat(128));
    assert_eq!([1, 1, 2].map(|member| suspicions.withdraw(MemberId(member))), [true, false, false]);
    assert_eq!(suspicions.prediction(), set(&[]));
}

#[test]
fn the_word_of_all_peers_makes_no_suspect() {
    let suspicions = start(&MonitorConfig::default());
    [0, 1, 2, 2, 3, 9].into_iter().for_each(|peer| suspicions.peer_suspects(MemberId(peer), set(&[1, 9])));
    assert_eq!(suspicions.prediction(), set(&[]));
    assert_eq!(suspicions.report().iter().map(|it| it.peers_agreeing).collect::<Vec<_>>(), [0, 3, 0, 0]);
}

#[test]
fn the_built_in_monitor_can_be_switched_off() {
    for (table, expected) in [("", set(&[1])), ("builtin = false\nwindow = '2h'", set(&[]))] {
        let suspicions = start(&toml::from_str(table).unwrap());
        suspicions.timed_out("a", &set(&[1]));
        suspicions.behaved(MemberId(1));
        assert_eq!(suspicions.prediction(), expected);
        suspicions.convict(MemberId(2), "signed two offers");
        assert_eq!(suspicions.report()[2].suspected, table.is_empty());
    }
}
