use std::sync::atomic::{AtomicBool, Ordering};

use super::*;

fn project() -> (tempfile::TempDir, StateDir) {
    let root = tempfile::tempdir().unwrap();
    let dir = StateDir::of_project(root.path());
    (root, dir)
}

fn journal(dir: &StateDir) -> Journal {
    Journal::new(dir, "log", 1)
}

fn all(records: &Records) -> Vec<Vec<u8>> {
    records.iter().map(<[u8]>::to_vec).collect()
}

fn contents(dir: &StateDir) -> Vec<Vec<u8>> {
    all(&journal(dir).read().unwrap())
}

const SAMPLES: [&[u8]; 4] = [b"first", b"", b"holds a mark \xF7RNR inside", &[7; 70]];

#[test]
fn a_cut_at_any_byte_loses_only_the_torn_record() {
    let (_root, dir) = project();
    journal(&dir).append(&SAMPLES).unwrap();
    let whole = fs::read(dir.join("log")).unwrap();
    for cut in 0..=whole.len() {
        fs::write(dir.join("log"), &whole[..cut]).unwrap();
        let mut end = 0;
        let mut expected = SAMPLES.to_vec();
        expected.retain(|sample| {
            end += HEADER + sample.len();
            end <= cut
        });
        assert_eq!(contents(&dir), expected, "cut at {cut}");
        journal(&dir).append(&[b"after", &[9; 90]]).unwrap();
        expected.extend([b"after".as_slice(), &[9; 90]]);
        assert_eq!(contents(&dir), expected, "appended after a cut at {cut}");
    }
}

#[test]
fn a_record_whose_mark_completes_a_torn_one_is_kept() {
    let (_root, dir) = project();
    journal(&dir).append(&[b"ends in \xF7"]).unwrap();
    let whole = fs::read(dir.join("log")).unwrap();
    fs::write(dir.join("log"), &whole[..whole.len() - 1]).unwrap();
    journal(&dir).append(&[b""]).unwrap();
    assert_eq!(contents(&dir), [b"ends in \xF7".as_slice(), b""]);
}

#[test]
fn a_garbled_byte_loses_only_its_record() {
    let (_root, dir) = project();
    journal(&dir).append(&SAMPLES).unwrap();
    let whole = fs::read(dir.join("log")).unwrap();
    for at in 0..whole.len() {
        let mut garbled = whole.clone();
        garbled[at] ^= 0x55;
        fs::write(dir.join("log"), garbled).unwrap();
        journal(&dir).append(&[b"after"]).unwrap();
        assert_eq!(contents(&dir).len(), SAMPLES.len(), "garbled at {at}");
    }
}

#[test]
fn skimming_finds_the_wanted_records_across_pieces_and_damage() {
    let (_root, dir) = project();
    let sizes = [0, 9, PIECE - 3 * HEADER - 12, 40, 3 * PIECE, 1, PIECE];
    let records: Vec<Vec<u8>> = (0..).zip(sizes).map(|(byte, size)| vec![byte; size]).collect();
    let mut expected = Vec::new();
    for damage in [&b""[..], b"garbage \xF7RN", b"\xF7RNR\x01\0\0\0\xFF\xFF\xFF\x7F torn"] {
        journal(&dir).append(&records.iter().map(Vec::as_slice).collect::<Vec<_>>()).unwrap();
        let mut file = OpenOptions::new().append(true).open(dir.join("log")).unwrap();
        file.write_all(damage).unwrap();
        expected.extend(records.iter().filter(|record| record.len() != 40).cloned());
    }
    journal(&dir).append(&[b"last"]).unwrap();
    expected.push(b"last".to_vec());
    let mut found = Vec::new();
    journal(&dir).skim(|record| record.len() != 40, |record| found.push(record.to_vec())).unwrap();
    assert!(found == expected);
}

#[test]
fn writers_lose_nothing_to_compaction() {
    let (_root, dir) = project();
    let done = AtomicBool::new(false);
    let write = |writer: u8| {
        let mut journal = journal(&dir);
        for number in 0..200 {
            journal.append(&[&[writer, number]]).unwrap();
            if number % 64 == writer {
                journal.compact(all).unwrap();
            }
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut seen = 0;
            while !done.load(Ordering::Relaxed) {
                let now = contents(&dir).len();
                assert!(now >= seen, "a reader saw records vanish");
                seen = now;
            }
        });
        let writers: Vec<_> = (0..12).map(|writer| scope.spawn(move || write(writer))).collect();
        let results: Vec<_> = writers.into_iter().map(|writer| writer.join()).collect();
        done.store(true, Ordering::Relaxed);
        assert!(results.iter().all(Result::is_ok));
    });
    let records = contents(&dir);
    for writer in 0..12 {
        let numbers = records.iter().filter(|record| record[0] == writer).map(|record| record[1]);
        assert!(numbers.eq(0..200), "writer {writer}");
    }
}

#[test]
fn a_newer_version_is_refused_and_untouched() {
    for size in [1, 5000] {
        let (_root, dir) = project();
        Journal::new(&dir, "log", 2).append(&[&vec![1; size]]).unwrap();
        let before = fs::read(dir.join("log")).unwrap();
        let mut old = journal(&dir);
        for result in [old.read().map(drop), old.append(&[b"x"]), old.compact(all)] {
            assert!(matches!(result, Err(StoreError::Newer { found: 2, known: 1, .. })));
        }
        assert_eq!(fs::read(dir.join("log")).unwrap(), before);
    }
}

#[test]
fn a_folder_deleted_or_moved_mid_run_comes_back() {
    let (root, dir) = project();
    let mut journal = journal(&dir);
    journal.append(&[b"one"]).unwrap();
    fs::remove_dir_all(dir.join("")).unwrap();
    journal.append(&[b"two"]).unwrap();
    assert_eq!(contents(&dir), [b"two"]);
    fs::rename(dir.join(""), root.path().join("moved")).unwrap();
    journal.append(&[b"three"]).unwrap();
    assert_eq!(contents(&dir), [b"three"]);
    assert_eq!(fs::read(dir.join(".gitignore")).unwrap(), b"*\n");
}

#[test]
fn compaction_is_wanted_again_only_once_the_file_has_doubled() {
    let (_root, dir) = project();
    let large = vec![0; SLACK as usize];
    let mut journal = journal(&dir);
    journal.append(&[&large]).unwrap();
    assert!(journal.wants_compaction());
    journal.compact(all).unwrap();
    journal.append(&[&large]).unwrap();
    assert!(!journal.wants_compaction());
    journal.append(&[&large, &large]).unwrap();
    assert!(journal.wants_compaction());
}

#[test]
fn a_symbolic_link_is_not_written_through() {
    let (root, dir) = project();
    let other = root.path().join("other");
    fs::write(&other, "mine").unwrap();
    dir.prepare_for(&dir.join("log")).unwrap();
    std::os::unix::fs::symlink(&other, dir.join("log")).unwrap();
    assert!(journal(&dir).append(&[b"x"]).is_err());
    assert_eq!(fs::read(other).unwrap(), b"mine");
}
