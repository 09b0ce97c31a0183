//! What a checkpoint or a restart is refused for. No file changes then.

use std::fs;

use nodewarp_testbed::Launch;

use super::{GOES_ON, Place, SAVES, Straight, processes};
use crate::ALONE;

const ARGS: &str = "ledger --memo=memo.txt --end=200";

/// With a checkpoint of two parts at time 120.
fn prepared() -> Place {
    let place = Place::new();
    fs::write(place.path("memo.txt"), "one\ntwo\n").unwrap();
    place.summary(Launch::Threads(2), &format!("{ARGS} --end=120 {SAVES}"));
    place
}

#[track_caller]
fn assert_refused(place: &Place, launch: Launch, args: &str, words: &[&str]) {
    let files = || (place.files("saved"), place.files("rows"));
    let before = files();
    place.run(launch, args).expect_error(2, words);
    assert!(files() == before, "a file has changed");
}

#[test]
fn a_restart_of_another_simulation_is_refused_with_the_difference() {
    let place = prepared();
    fs::write(place.path("other.txt"), "one\nthree\n").unwrap();
    for (change, words) in [
        ("--banks=25", &["--banks=24", "--banks=25"][..]),
        ("--audits=0.25", &["--audits=0.5", "--audits=0.25"]),
        ("--closing=500", &["no --closing", "--closing=500"]),
        ("--apart", &["--apart=false", "--apart=true"]),
        (
            "--memo=other.txt",
            &["memo.txt", "other.txt has another text"],
        ),
        ("--seed=1", &["with no --seed, and this run has --seed=1"]),
        ("--tie-seed=1", &["seed of ties", "has --tie-seed=1"]),
        ("--sample-every=40", &["period of samples is 50", "40"]),
        ("--end=119", &["got to time 119", "later --end"]),
        ("--output=rows/records.csv", &["CSV of records, balances"]),
        ("--output=rows/{table}.jsonl", &["JSON Lines"]),
        ("--output=new/", &["new/records.csv cannot be read"]),
        ("--restart=rows", &["no complete checkpoint"]),
        ("--restart=absent", &["no such folder"]),
        ("--synch=4", &["commits no event"]),
        ("--stats=saved/checkpoint.json", &["would overwrite"]),
    ] {
        assert_refused(&place, ALONE, &format!("{ARGS} {GOES_ON} {change}"), words);
    }
    let words = ["--memo=(input file 1)", "no --memo"];
    assert_refused(&place, ALONE, &format!("ledger {GOES_ON}"), &words);
    fs::rename(place.path("memo.txt"), place.path("kept.txt")).unwrap();
    fs::copy(place.path("other.txt"), place.path("memo.txt")).unwrap();
    let words = ["memo.txt has changed"];
    assert_refused(&place, processes(2), &format!("{ARGS} {GOES_ON}"), &words);
}

#[test]
fn a_restart_may_spell_its_options_and_files_in_other_ways() {
    let place = prepared();
    let straight =
        Straight::new(&ARGS.replace("memo.txt", place.path("memo.txt").to_str().unwrap()));
    fs::write(place.path("moved.txt"), "\u{feff}one\r\ntwo\r\n").unwrap();
    let manifest = place.path("saved/checkpoint.json");
    let text = fs::read_to_string(&manifest).unwrap();
    fs::write(manifest, format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap();
    let args = format!("{ARGS} --memo=moved.txt --banks=24 --audits=5e-1 {GOES_ON}");
    straight.assert_same(&place.summary(ALONE, &args), &place);
}

#[test]
fn damage_to_any_file_is_refused_with_its_name() {
    let place = prepared();
    let refuse = |launch, name: &str, change: &dyn Fn(&mut Vec<u8>), cause| {
        let whole = fs::read(place.path(name)).unwrap();
        let mut changed = whole.clone();
        change(&mut changed);
        fs::write(place.path(name), changed).unwrap();
        assert_refused(&place, launch, &format!("{ARGS} {GOES_ON}"), &[name, cause]);
        fs::write(place.path(name), whole).unwrap();
    };
    let halve = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() / 2);
    let replace = |old: &'static str, new: &'static str| {
        move |bytes: &mut Vec<u8>| {
            *bytes = str::from_utf8(bytes).unwrap().replacen(old, new, 1).into()
        }
    };
    let last_part = |place: &Place| format!("saved/{}", place.files("saved").pop().unwrap().0);
    let (manifest, part) = ("saved/checkpoint.json", &*last_part(&place));
    refuse(ALONE, manifest, &halve, "truncated");
    refuse(ALONE, manifest, &Vec::clear, "truncated");
    refuse(
        ALONE,
        manifest,
        &replace("\"events\": ", "\"events\": 1"),
        "checksum",
    );
    refuse(
        ALONE,
        manifest,
        &replace("\"version\": 2", "\"version\": 3"),
        "newer format version 3",
    );
    refuse(
        ALONE,
        manifest,
        &replace("nodewarp", "other"),
        "not a nodewarp checkpoint",
    );

    refuse(processes(3), part, &halve, "truncated");
    refuse(ALONE, part, &|bytes| bytes.push(0), "damaged");
    let len = fs::read(place.path(part)).unwrap().len();
    for at in [0, 7, 8, 16, len / 2]
        .into_iter()
        .chain((1..len).rev().step_by(9).take(16))
    {
        refuse(
            Launch::Threads(2),
            part,
            &|bytes| bytes[at] ^= 0x40,
            "damaged",
        );
    }
    // The same bytes from another run of the same simulation.
    let other = prepared();
    let other = fs::read(other.path(&last_part(&other))).unwrap();
    refuse(ALONE, part, &|bytes| bytes.clone_from(&other), part);

    refuse(ALONE, "rows/records.csv", &halve, "has only");
    refuse(
        ALONE,
        "rows/balances.csv",
        &|bytes| bytes[30] ^= 1,
        "has other rows",
    );
    fs::remove_file(place.path(part)).unwrap();
    assert_refused(
        &place,
        ALONE,
        &format!("{ARGS} {GOES_ON}"),
        &["cannot read", part],
    );
}

#[test]
fn a_run_that_could_not_write_its_checkpoint_is_told_before_it_starts() {
    let place = prepared();
    fs::create_dir(place.path("theirs")).unwrap();
    fs::write(place.path("theirs/checkpoint.json"), "{}").unwrap();
    for (args, words) in [
        (
            "census --checkpoint=saved",
            &["not opted in", "PACKING"][..],
        ),
        ("census --restart=saved", &["--restart needs", "PACKING"]),
        ("ledger --checkpoint-every=1s", &["needs --checkpoint"]),
        (
            "ledger --checkpoint=saved --checkpoint-every=0",
            &["above 0"],
        ),
        ("ledger --checkpoint=memo.txt", &["cannot use the folder"]),
        ("ledger --checkpoint=theirs", &["would be overwritten"]),
    ] {
        assert_refused(
            &place,
            ALONE,
            &format!("{args} --end=10 --output=rows/"),
            words,
        );
    }

    let mut first = place.start(
        ALONE,
        "ledger --slow=50 --checkpoint=busy --checkpoint-every=1ms",
    );
    first.until(|_| place.path("busy/checkpoint.json").exists().then_some(()));
    assert_refused(
        &place,
        ALONE,
        "ledger --end=10 --checkpoint=busy",
        &["another run"],
    );
}

#[test]
fn a_state_that_could_not_be_read_back_is_never_a_checkpoint() {
    let place = Place::new();
    let finished = place.run(ALONE, &format!("ledger --untagged --end=10 {SAVES}"));
    finished.expect_error(1, &["the state of LP 0 cannot be packed", "`untagged`"]);
    assert_eq!(place.files("saved"), []);
}

#[test]
fn a_fresh_run_warns_of_the_checkpoint_that_it_replaces_and_has_no_rows_to_go_on_from() {
    let place = prepared();
    let fresh = place.run(ALONE, &format!("{ARGS} --end=10 --checkpoint=saved"));
    assert!(
        fresh
            .expect(0)
            .stderr
            .contains("replace the checkpoint at time 120")
    );
    assert_refused(
        &place,
        ALONE,
        &format!("{ARGS} {GOES_ON}"),
        &["had no --output"],
    );
}
