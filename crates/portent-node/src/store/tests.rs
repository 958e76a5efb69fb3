use std::fs::OpenOptions;

use portent_core::{Certificate, Claim, Instance, Phase, Record, Value};
use tempfile::TempDir;

use super::*;

const CLUSTER: Digest = Digest([1; 32]);

fn open(folder: &TempDir) -> std::result::Result<Store, Error> {
    Store::open(folder.path(), CLUSTER, MemberId(0), 1 << 20)
}

fn fresh() -> (TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    create_store(folder.path()).unwrap();
    let store = open(&folder).unwrap();
    (folder, store)
}

#[track_caller]
fn problem_of<T>(outcome: std::result::Result<T, Error>) -> StoreProblem {
    match outcome.map(drop) {
        Err(Error::Store { problem, .. }) => problem,
        other => panic!("{other:?}"),
    }
}

fn decide(store: &mut Store, name: &str, value: impl Into<Value>) {
    let claim = Claim::new(value.into(), Phase(0), Certificate::default());
    store.commit(&[], &[(&Instance::agreement(name), &claim, None)], &Changes::default()).unwrap();
}

fn spoil(folder: &TempDir, text: &[u8]) {
    let path = folder.path().join(FILE);
    let mut bytes = fs::read(&path).unwrap();
    let places: Vec<_> = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(text)).collect();
    assert!(!places.is_empty());
    places.into_iter().for_each(|at| bytes[at] ^= 1);
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_decision_replaces_its_own_records_and_keeps_the_offer() {
    let (folder, mut store) = fresh();
    let [a, ab] = ["a", "ab"].map(Instance::agreement);
    let [old, new, last] =
        [(0, "old"), (0, "new"), (255, "last")].map(|(slot, text)| Record::new(slot, text));
    let offer = Offer { digest: Digest::of(b"x"), length: 1 };
    let changes = Changes { offers: vec![(a.clone(), offer)], ..Changes::default() };
    store.commit(&[(&a, &old), (&ab, &old), (&ab, &last), (&ab, &new)], &[], &changes).unwrap();
    assert_eq!(store.open_after(None).unwrap(), Some(a.clone()));
    decide(&mut store, "a", "y");
    drop(store);

    let mut store = open(&folder).unwrap();
    assert_eq!((store.find(&a).unwrap(), store.find(&ab).unwrap()), (Some((1, Some(offer))), None));
    assert!(store.remembered(&a).unwrap().is_empty() && store.undecided() == 1);
    assert_eq!(store.remembered(&ab).unwrap().records, [new, last]);
    assert_eq!((store.open_after(None).unwrap(), store.open_after(Some(&ab)).unwrap()), (Some(ab), None));
}

#[test]
fn a_cursor_into_a_log_that_was_replaced_starts_over() {
    let ((_old, mut old), (_new, mut new)) = (fresh(), fresh());
    ["a", "b", "c"].into_iter().for_each(|name| decide(&mut old, name, "x"));
    ["z", "b", "c"].into_iter().for_each(|name| decide(&mut new, name, "x"));
    let (_, cursor) = old.names_after(Cursor::default(), 2).unwrap();
    assert_eq!(old.names_after(cursor, 9).unwrap(), (vec![Instance::agreement("c")], old.head()));
    assert_eq!(new.names_after(cursor, 9).unwrap().0.len(), 3);
    assert_eq!(new.names_after(Cursor { sequence: u64::MAX, ..cursor }, 9).unwrap().0.len(), 3);
}

#[test]
fn a_store_serves_one_process_of_one_member_of_one_cluster() {
    let (folder, store) = fresh();
    assert_eq!(problem_of(open(&folder)), StoreProblem::InUse);
    assert_eq!(problem_of(create_store(folder.path())), StoreProblem::Exists);
    drop(store);
    let as_member =
        |cluster, member| problem_of(Store::open(folder.path(), cluster, MemberId(member), 1 << 20));
    assert_eq!(as_member(Digest([2; 32]), 0), StoreProblem::OtherCluster);
    assert_eq!(as_member(CLUSTER, 1), StoreProblem::OtherMember(MemberId(0)));
}

#[test]
fn a_newer_format_is_refused() {
    let (folder, store) = fresh();
    let transaction = begin(&store.database).unwrap();
    transaction.open_table(table::FORMAT).unwrap().insert((), 2).unwrap();
    transaction.commit().unwrap();
    drop(store);
    assert_eq!(problem_of(open(&folder)), StoreProblem::Newer { found: 2, known: 1 });
}

#[test]
fn a_store_that_is_cut_short_is_never_taken_for_a_new_one() {
    for length in [0, 100, 4096, 20_000] {
        let (folder, mut store) = fresh();
        decide(&mut store, "a", vec![7; 50_000]);
        drop(store);
        OpenOptions::new().write(true).open(folder.path().join(FILE)).unwrap().set_len(length).unwrap();
        assert!(matches!(problem_of(open(&folder)), StoreProblem::Damaged(_)), "{length}");
    }
}

#[test]
fn a_flipped_bit_is_found_at_start_in_a_small_store_and_by_the_audit_in_a_large_one() {
    for (padding, text) in [(0, "the value"), (5 << 20, "the value"), (5 << 20, "the name")] {
        let (folder, mut store) = fresh();
        decide(&mut store, "the name", "the value");
        decide(&mut store, "padding", vec![0; padding]);
        assert!(store.audit(1).is_ok());
        drop(store);
        spoil(&folder, text.as_bytes());
        let found = if padding == 0 {
            problem_of(open(&folder))
        } else {
            problem_of(open(&folder).unwrap().audit(1))
        };
        assert!(matches!(found, StoreProblem::Damaged(_)), "{found}");
    }
}

#[cfg(unix)]
#[test]
fn a_commit_to_a_file_that_a_copy_has_replaced_fails() {
    let (folder, mut store) = fresh();
    let [path, copy] = [FILE, "copy"].map(|name| folder.path().join(name));
    fs::copy(&path, &copy).unwrap();
    fs::rename(copy, path).unwrap();
    assert_eq!(problem_of(store.commit(&[], &[], &Changes::default())), StoreProblem::Replaced);
}
