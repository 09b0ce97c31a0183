//! Which failure is reported when a rank with a long lookahead has run far ahead of another.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nodewarp::{Context, Model, Options};

/// LP 0 has an event at each time up to 1000, and gets past the first only once LP 1 has met its
/// mishap at time 2000. They never talk.
struct Apart {
    mishap_in_commit: bool,
    has_happened: Arc<AtomicBool>,
}

impl Apart {
    fn mishap(&self) {
        self.has_happened.store(true, Ordering::Relaxed);
        panic!("the later failure");
    }
}

impl Model for Apart {
    type Time = u64;
    type Message = ();
    type State = ();
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        2
    }

    fn lookahead(&self) -> u64 {
        10_000
    }

    fn init(&self, ctx: &mut Context<Self>) {
        ctx.send(ctx.lp(), 1 + 1999 * ctx.lp(), ());
    }

    fn forward(&self, (): &mut (), (): &(), ctx: &mut Context<Self>) {
        match ctx.now() {
            2000 if self.mishap_in_commit => {}
            2000 => self.mishap(),
            1000 => ctx.fail("the earlier failure"),
            _ => {
                let start = Instant::now();
                while !self.has_happened.load(Ordering::Relaxed) {
                    assert!(start.elapsed() < Duration::from_secs(60), "LP 1 never ran");
                    std::thread::sleep(Duration::from_millis(1));
                }
                let millis = if self.mishap_in_commit { 0 } else { 20 };
                std::thread::sleep(Duration::from_millis(millis));
                ctx.send(0, 1, ());
            }
        }
    }

    fn commit(&self, _: u64, time: u64, (): &(), (): ()) {
        if time == 2000 {
            self.mishap();
        }
    }
}

fn error(mishap_in_commit: bool, options: impl FnOnce(Arc<AtomicBool>) -> Options) -> String {
    let has_happened = Arc::<AtomicBool>::default();
    let options = options(has_happened.clone()).ranks(2).batch(1);
    let model = Apart {
        mishap_in_commit,
        has_happened,
    };
    nodewarp::run(&model, &options).unwrap_err().to_string()
}

#[test]
fn a_panic_in_commit_does_not_hide_an_earlier_failure() {
    assert_eq!(
        error(true, |_| Options::new()).lines().next(),
        Some("LP 0 at time 1000 failed: the earlier failure")
    );
}

#[test]
fn a_stop_that_cannot_catch_up_does_not_hide_a_failure_that_is_final() {
    let error = error(false, |has_happened| Options::new().interrupt(has_happened));
    assert!(error.starts_with("LP 1 at time 2000 panicked"), "{error}");
}
