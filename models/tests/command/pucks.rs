//! Pucks never overlap, change course only when they touch something, and collide as a gas does.

use std::f64::consts::PI;

use nodewarp_testbed::{Launch, count};
use serde::Deserialize;

use crate::NODEWARP;
use crate::model_checks::{
    Lookahead, assert_near, assert_refuses, assert_same_on_every_layout, results,
    results_and_records,
};

const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Deserialize)]
struct Course {
    time: f64,
    puck: usize,
    x: f64,
    y: f64,
    vx: f64,
    vy: f64,
}

impl Course {
    fn at(self, time: f64) -> [f64; 2] {
        let since = time - self.time;
        [self.x + self.vx * since, self.y + self.vy * since]
    }

    /// The least distance between the two centres while both have these courses, up to `until`.
    fn nearest(self, other: Self, until: f64) -> f64 {
        let from = self.time.max(other.time);
        let ([x, y], [x2, y2]) = (self.at(from), other.at(from));
        let (dx, dy, vx, vy) = (x2 - x, y2 - y, other.vx - self.vx, other.vy - self.vy);
        let closest = -(dx * vx + dy * vy) / (vx * vx + vy * vy).max(f64::MIN_POSITIVE);
        let time = closest.clamp(0.0, until - from);
        (dx + vx * time).hypot(dy + vy * time)
    }
}

/// Every puck's course, followed through the records with no notion of sectors.
struct Replay<'a> {
    args: &'a str,
    rink: f64,
    courses: Vec<Course>,
}

impl Replay<'_> {
    /// Requires that a puck has been clear of the walls and of all others, at every moment.
    fn require_clear(&self, course: Course, until: f64) {
        let (args, inside) = (self.args, 0.5 - ROUNDING..self.rink - 0.5 + ROUNDING);
        let mut ends = course.at(course.time).into_iter().chain(course.at(until));
        assert!(ends.all(|end| inside.contains(&end)), "{args}: {course:?}");
        for &other in (self.courses.iter()).filter(|other| other.puck != course.puck) {
            let distance = course.nearest(other, until);
            assert!(distance > 1.0 - ROUNDING, "{args}: {course:?} {other:?}");
        }
    }

    /// Takes up a new course, which must start where the last one ends. Returns that one.
    fn turn(&mut self, new: Course) -> Course {
        let old = self.courses[new.puck];
        self.require_clear(old, new.time);
        let [x, y] = old.at(new.time);
        assert!((x - new.x).hypot(y - new.y) < ROUNDING, "{old:?} {new:?}");
        std::mem::replace(&mut self.courses[new.puck], new)
    }

    fn is_bounce(&self, old: Course, new: Course) -> bool {
        let at_wall = |at: f64| (at.min(self.rink - at) - 0.5).abs() < ROUNDING;
        at_wall(new.x) && (new.vx, new.vy) == (-old.vx, old.vy)
            || at_wall(new.y) && (new.vx, new.vy) == (old.vx, -old.vy)
    }
}

/// Requires that two pucks touch, and have swapped their velocities along the line of centres.
fn assert_elastic([a, b]: [Course; 2], after: [Course; 2]) {
    let (nx, ny) = (after[1].x - after[0].x, after[1].y - after[0].y);
    assert!((nx.hypot(ny) - 1.0).abs() < ROUNDING, "{after:?}");
    let approach = (a.vx - b.vx) * nx + (a.vy - b.vy) * ny;
    for (old, new, push) in [(a, after[0], -approach), (b, after[1], approach)] {
        let error = (old.vx + push * nx - new.vx).hypot(old.vy + push * ny - new.vy);
        assert!(error < 10.0 * ROUNDING, "{old:?} {new:?}");
    }
}

/// Checks a whole run against the laws of motion. Returns the times of its collisions.
fn replay(pucks: usize, end: f64, flags: &str) -> Vec<f64> {
    let args = &format!("pucks --pucks={pucks} --end={end} {flags}");
    let (found, mut courses) = results_and_records::<Course>(args);
    let mut turns = courses.split_off(pucks).into_iter().peekable();
    courses.sort_by_key(|course| course.puck);
    assert!(courses.iter().map(|course| course.puck).eq(0..pucks));
    let rink = found["rink"].as_f64().unwrap();
    let mut replay = Replay {
        args,
        rink,
        courses,
    };
    let (mut collisions, mut bounces) = (Vec::new(), 0);
    while let Some(new) = turns.next() {
        let old = replay.turn(new);
        // Sectors that are far apart may act at one time.
        let touches = |next: &Course| (next.x - new.x).hypot(next.y - new.y) < 1.0 + ROUNDING;
        if let Some(partner) = turns.next_if(|next| next.time == new.time && touches(next)) {
            assert_elastic([old, replay.turn(partner)], [new, partner]);
            collisions.push(new.time);
        } else {
            assert!(replay.is_bounce(old, new), "{args}: {old:?} {new:?}");
            bounces += 1;
        }
    }
    (replay.courses.iter()).for_each(|&course| replay.require_clear(course, end));
    assert_eq!(count(&found, "collisions"), collisions.len() as u64);
    assert!(bounces > 0 && count(&found, "bounces") == bounces, "{args}");
    assert_near("energy", &found["energy"], pucks as f64, 1e-12);
    collisions
}

#[test]
fn no_collision_is_missed_whatever_the_sectors() {
    for flags in [
        "",
        "--start=corner",
        "--sectors=1",
        "--sectors=23 --start=corner",
        // Sectors that are as small as can be, in a thin gas and in a crowd.
        "--sectors=3600",
        "--sectors=121 --rink=11.55",
    ] {
        let end = if flags.contains("--rink") {
            20.0
        } else {
            200.0
        };
        assert!(replay(100, end, flags).len() > 500, "{flags}");
    }
    assert!(replay(1, 1e4, "--sectors=6").is_empty());
    assert!(replay(2, 1e4, "--sectors=900").len() > 10);
}

#[test]
fn collisions_at_one_instant_are_all_carried_out() {
    // Pucks start on the corners of sectors, in their middles, and almost touching.
    for flags in [
        "--rink=24 --sectors=256",
        "--rink=48 --sectors=576",
        "--rink=24 --sectors=144",
        "--rink=12.6 --sectors=144",
        "--rink=18 --sectors=64 --start=corner",
    ] {
        let times = replay(144, 8.0, &format!("--aligned {flags}"));
        let tied = times.windows(2).filter(|pair| pair[1] - pair[0] < 1e-12);
        assert!(tied.count() > 20, "{flags}");
    }
}

#[test]
fn a_dilute_gas_has_enskogs_collision_rate() {
    let (pucks, end) = (2500.0, 300.0);
    let found = results(&format!("pucks --pucks={pucks} --end={end} --sectors=100"));
    // Centres keep half a diameter from the walls.
    let side = found["rink"].as_f64().unwrap() - 1.0;
    let density = pucks / (side * side);
    let covered = density * PI / 4.0;
    let at_contact = (1.0 - 7.0 * covered / 16.0) / (1.0 - covered).powi(2);
    let rate = 2.0 * count(&found, "collisions") as f64 / (pucks * end);
    // A puck at a wall has no partners beyond it.
    let expected = 2.0 * density * PI.sqrt() * at_contact * (1.0 - 4.0 / (PI * side));
    assert_near(
        "collisions per puck and time",
        &rate.into(),
        expected,
        0.004,
    );
}

#[test]
fn every_layout_agrees() {
    for args in [
        "pucks --pucks=200 --start=corner --end=40",
        "pucks --pucks=144 --rink=24 --sectors=256 --aligned --end=8",
    ] {
        assert_same_on_every_layout(args, Lookahead::Zero);
    }
}

#[test]
fn a_sample_has_each_puck_once_and_the_corner_empties() {
    let folder = tempfile::tempdir().unwrap();
    let args = "pucks --pucks=400 --start=corner --end=81 --sample-every=2";
    let output = folder.path().display();
    Launch::Threads(2).summary(NODEWARP, &format!("{args} --output={output}/"));
    let table = csv::Reader::from_path(folder.path().join("pucks.csv")).unwrap();
    let rows: Vec<Course> = table.into_deserialize().map(Result::unwrap).collect();
    let in_first_half = Vec::from_iter(rows.chunks(400).map(|sample| {
        let mut ids = Vec::from_iter(sample.iter().map(|row| row.puck));
        ids.sort();
        assert!(ids.into_iter().eq(0..400));
        sample.iter().filter(|row| row.y < 50.0).count()
    }));
    assert!(matches!(in_first_half[..], [400, .., ..280]) && in_first_half.len() == 40);
}

#[test]
fn bad_options_are_refused() {
    let options = [
        "--pucks=0",
        "--pucks=9999999999",
        "--sectors=0",
        "--sectors=1000003",
        "--rink=nan",
        "--rink=1",
        "--rink=149",
        "--start=x",
    ];
    assert_refuses("pucks", &options);
    let run = |flags| Launch::Threads(2).run(NODEWARP, &format!("pucks --pucks=9 {flags}"));
    run("--rink=20 --sectors=23").expect_error(2, &["--sectors=23", "only 19 rows"]);
    run("--rink=3").expect_error(2, &["--pucks=9", "--rink=3.15 or more"]);
    run("--rink=3.15 --end=1").expect(0);
    run("--synch=conservative").expect_error(2, &["conservative"]);
}
