//! Follows a run while it goes on: its stage, and a series of readings from GVT rounds. It warns if
//! simulated time is stuck.
//!
//! Progress, the status and the summary of an abandoned run come from here. The series is thinned
//! as it grows, so a long run takes no more memory but is shown in less detail.

use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration};
use serde_json::Value;

use super::progress::Progress;
use super::summary::JobShape;
use super::{rate_text, ratio};
use crate::console::{print_line, print_warning};
use crate::data::time::TimeKind;
use crate::engine::Plan;
use crate::event::key::Stamp;
use crate::event::order::chain_length;
use crate::gvt::report::Report;
use crate::{GvtCounts, Options, Sends, StopReason, Summary, Synch};

/// When the series has this many readings, every other one is dropped, and the spacing doubles.
const MOST_READINGS: usize = 256;
const FIRST_SPACING: Duration = Duration::from_micros(500);
const STUCK_AFTER: Duration = Duration::from_secs(3);

/// The totals of all ranks at the end of one round.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    pub(crate) seconds: f64,
    pub(crate) gvt: f64,
    pub(crate) processed: u64,
    pub(crate) rolled_back: u64,
    /// The window in events, as a mean over the ranks.
    pub(crate) window: f64,
    pub(crate) event_bytes: u64,
}

impl Reading {
    /// Events run and not rolled back, per second since `earlier`.
    pub(crate) fn rate_since(&self, earlier: &Self) -> f64 {
        ratio(
            self.kept_since(earlier),
            self.seconds - earlier.seconds,
            0.0,
        )
    }

    pub(crate) fn efficiency_since(&self, earlier: &Self) -> f64 {
        ratio(
            self.kept_since(earlier),
            (self.processed - earlier.processed) as f64,
            1.0,
        )
    }

    fn kept_since(&self, earlier: &Self) -> f64 {
        (self.processed - self.rolled_back).saturating_sub(earlier.processed - earlier.rolled_back)
            as f64
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    /// A program's own function makes the model.
    Building,
    Connecting,
    MakingLps,
    /// In place of making the LPs, they are read from a checkpoint.
    Restoring,
    Running,
    /// A checkpoint is being written, or LPs are moving. The next round ends these stages.
    Checkpointing,
    Moving,
    /// No event will run any more. What is left is `finish`, `results` and the files.
    Finishing,
}

/// What the rounds of one attempt have shown.
#[derive(Default)]
struct Attempt {
    lps_made: u64,
    rounds: u64,
    /// When the events began.
    start: Option<Instant>,
    latest: Reading,
    last_shown: Reading,
    peak_event_bytes: u64,
    series: Vec<Reading>,
    /// How often the series has been thinned.
    halvings: u32,
    /// GVT's raw time, and the second at which it got there.
    gvt_since: (u64, f64),
    has_warned: bool,
    /// After a restart: the checkpoint's simulated time, and its count of events.
    restart: (f64, u64),
    checkpoints: u64,
}

pub(crate) struct Monitor {
    launched: Instant,
    stage: Stage,
    progress: Progress,
    ranks: usize,
    // These five are known once the ranks are connected.
    synch: Option<Synch>,
    time: TimeKind,
    lps: u64,
    end: Option<f64>,
    shape: JobShape,
    attempt: Attempt,
}

impl Monitor {
    pub(crate) fn new(launched: Instant, ranks: usize, shows_progress: bool) -> Self {
        Self {
            launched,
            stage: Stage::Building,
            progress: Progress::new(shows_progress),
            ranks,
            synch: None,
            time: TimeKind::default(),
            lps: 0,
            end: None,
            shape: JobShape::default(),
            attempt: Attempt::default(),
        }
    }

    pub(crate) fn stage(&self) -> Stage {
        self.stage
    }

    pub(crate) fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        self.progress.clear();
    }

    /// Starts an attempt.
    pub(crate) fn begin(&mut self, plan: &Plan, shape: JobShape) {
        (self.stage, self.shape, self.attempt) = (Stage::MakingLps, shape, Attempt::default());
        (self.synch, self.lps) = (Some(plan.synch), plan.rules.lp_count);
        self.end = plan.rules.end_time().map(|end| plan.rules.time.to_f64(end));
        self.time = plan.rules.time;
    }

    /// Notes that the attempt restarts at this simulated time, with this many events already
    /// committed.
    pub(crate) fn note_restart(&mut self, time: f64, events: u64) {
        self.attempt.restart = (time, events);
        self.attempt.latest.gvt = time;
    }

    pub(crate) fn note_checkpoints(&mut self, written: u64) {
        self.attempt.checkpoints = written;
    }

    /// Takes in a round that ended at `now`. `gvt` is `None` while LPs are being made.
    pub(crate) fn observe(&mut self, round: &Report, gvt: Option<Stamp>, now: Instant) {
        let attempt = &mut self.attempt;
        (attempt.lps_made, attempt.rounds) = (round.lps_made, attempt.rounds + 1);
        attempt.peak_event_bytes = attempt.peak_event_bytes.max(round.event_bytes);
        let Some(gvt) = gvt else {
            return;
        };
        self.stage = Stage::Running;
        let start = *attempt.start.get_or_insert_with(|| {
            self.progress.postpone(now - self.launched);
            now
        });
        attempt.latest = Reading {
            seconds: (now - start).as_secs_f64(),
            gvt: self.time.to_f64(gvt.time()),
            processed: round.processed,
            rolled_back: round.rolled_back,
            window: round.window as f64 / self.ranks as f64,
            event_bytes: round.event_bytes,
        };
        let last = attempt.series.last().map_or(0.0, |reading| reading.seconds);
        let spacing = FIRST_SPACING.as_secs_f64() * (1u64 << attempt.halvings) as f64;
        if attempt.latest.seconds - last >= spacing {
            attempt.series.push(attempt.latest);
            if attempt.series.len() == MOST_READINGS {
                attempt.series = attempt.series.iter().copied().skip(1).step_by(2).collect();
                attempt.halvings += 1;
            }
        }
        self.watch_for_loop(round, gvt);
    }

    fn watch_for_loop(&mut self, round: &Report, gvt: Stamp) {
        let ((time, since), now) = (self.attempt.gvt_since, self.attempt.latest.seconds);
        if time != gvt.time() {
            self.attempt.gvt_since = (gvt.time(), now);
        } else if let Some(lp) = round.chain_lp
            && now - since > STUCK_AFTER.as_secs_f64()
            && !std::mem::replace(&mut self.attempt.has_warned, true)
        {
            self.progress.clear();
            print_warning(format_args!(
                "LP {lp} at time {} holds GVT back, in a zero-delay chain that is {} events \
                 long so far\n  if it is a loop, give one of its events a delay",
                self.time.value(time),
                chain_length(gvt.depth()),
            ));
        }
    }

    /// Shows progress, if it is wanted and due.
    pub(crate) fn show_progress(&mut self) {
        let now = self.launched.elapsed();
        if self.stage != Stage::Finishing && self.progress.is_due(now) {
            let (done, text) = self.describe(&self.attempt.last_shown);
            self.progress.show(now, done, text);
            self.attempt.last_shown = self.attempt.latest;
        }
    }

    pub(crate) fn print_status(&mut self) {
        let (start, seconds) = (Reading::default(), self.launched.elapsed().as_secs_f64());
        let mut line = format!("status after {seconds:.1} s: {}", self.describe(&start).1);
        if self.attempt.start.is_some() {
            let latest = &self.attempt.latest;
            let events = HumanCount(latest.kept_since(&start) as u64);
            let percent = latest.efficiency_since(&start) * 100.0;
            line += &format!(", {events} events ({percent:.1}% efficient)");
        }
        self.progress.clear();
        print_line(line);
    }

    /// The share of the stage that is done, if that is known, and the same in words.
    fn describe(&self, earlier: &Reading) -> (Option<f64>, String) {
        match self.stage {
            Stage::Building => (None, "set-up, building the model".into()),
            Stage::Connecting => (None, "set-up, placing the LPs on the ranks".into()),
            Stage::MakingLps => {
                let done = ratio(self.attempt.lps_made as f64, self.lps as f64, 1.0);
                let [made, all] = [self.attempt.lps_made, self.lps].map(HumanCount);
                let text = format!("set-up, {made} of {all} LPs made ({:.0}%)", done * 100.0);
                (Some(done), text)
            }
            Stage::Restoring => (None, "set-up, reading the checkpoint".into()),
            Stage::Moving => (None, "moving LPs between ranks".into()),
            Stage::Checkpointing => (None, "writing a checkpoint".into()),
            Stage::Running => self.describe_events(earlier),
            Stage::Finishing => (None, "finishing".into()),
        }
    }

    fn describe_events(&self, earlier: &Reading) -> (Option<f64>, String) {
        let now = self.attempt.latest;
        let decimals = if now.gvt < 1000.0 { 3 } else { 0 };
        let mut text = format!("GVT {:.decimals$}", now.gvt);
        let done = self.end.map(|end| ratio(now.gvt, end, 1.0));
        if let (Some(end), Some(done)) = (self.end, done) {
            text += &format!(" of {end} ({:.0}%)", done * 100.0);
        }
        let running = self.attempt.start.map_or(Duration::ZERO, |at| at.elapsed());
        let silence = running.saturating_sub(Duration::from_secs_f64(now.seconds));
        if silence > Duration::from_secs(1) {
            text += &format!(", no GVT round for {}", HumanDuration(silence));
            return (done, text);
        }
        // If no round has ended since `earlier`, show the rate of the whole run so far.
        let start = Reading::default();
        let has_news = now.seconds > earlier.seconds;
        let rate = now.rate_since(if has_news { earlier } else { &start });
        text += &format!(", {}", rate_text(rate));
        let left = |end| now.seconds * (end - now.gvt) / (now.gvt - self.attempt.restart.0);
        if let Some(Ok(left)) = self.end.map(left).map(Duration::try_from_secs_f64) {
            text += &format!(", {} left", HumanDuration(left));
        }
        (done, text)
    }

    pub(crate) fn series(&self) -> Vec<Reading> {
        let mut series = self.attempt.series.clone();
        // The last stretch may be too short to give a rate, so it joins the one before.
        series.pop();
        series.push(self.attempt.latest);
        series
    }

    /// The summary of an abandoned run, whose ranks cannot be asked. Figures that rounds do not
    /// carry are 0.
    pub(crate) fn summary_so_far(&self, options: &Options, stop_reason: StopReason) -> Summary {
        let (latest, now) = (&self.attempt.latest, Instant::now());
        let start = self.attempt.start.unwrap_or(now);
        let (kept, run_seconds) = (
            latest.processed - latest.rolled_back,
            (now - start).as_secs_f64(),
        );
        let asked_for = || options.synch.unwrap_or(Synch::default_on(self.ranks));
        let leaders = self.shape.leaders;
        Summary {
            schema: 1,
            model: options.name.clone().unwrap_or_default(),
            synch: self.synch.unwrap_or_else(asked_for),
            ranks: self.ranks,
            nodes: self.shape.nodes,
            groups: self.shape.groups,
            lps: self.lps,
            seed: options.seed.and_then(crate::options::Seed::number),
            stop_reason,
            final_time: latest.gvt,
            clean_cut: false,
            events_committed: self.attempt.restart.1 + kept,
            events_processed: latest.processed,
            events_rolled_back: latest.rolled_back,
            events_checked: 0,
            state_copies: 0,
            efficiency: latest.efficiency_since(&Reading::default()),
            digest: "0".repeat(16),
            setup_seconds: (start - self.launched).as_secs_f64(),
            run_seconds,
            event_rate: ratio(kept as f64, run_seconds, 0.0),
            sends: Sends::default(),
            null_messages: 0,
            migrations: 0,
            checkpoints: self.attempt.checkpoints,
            checkpoint_seconds: 0.0,
            events_restored: self.attempt.restart.1,
            gvt: GvtCounts {
                rounds: self.attempt.rounds,
                allreduces: if leaders > 1 { self.attempt.rounds } else { 0 },
                allreduce_ranks: leaders,
            },
            peak_event_bytes: self.attempt.peak_event_bytes,
            hint: None,
            predicted: None,
            results: Value::Null,
            statistics: serde_json::Value::Null,
            samples: Vec::new(),
            sample_texts: Vec::new(),
            not_finite: Default::default(),
        }
    }
}
