//! Works out the summary's hint: one line on what clearly slowed a run, if anything did, and what
//! would help.

use super::ratio;
use super::summary::{RankReport, Summary};

/// A run that is below both of these limits gets no hint: it shows little, and costs little.
const FEWEST_EVENTS: u64 = 100_000;
const FEWEST_SECONDS: f64 = 0.2;
/// Events may be cheaper beside other ranks, each with its own caches. So a run is called slower than a
/// sequential one only if all its useful work would fit in this share of its time.
const SURELY_SLOWER: f64 = 0.85;
/// Copies are named as a cause above this share of the time.
const MUCH_SAVING: f64 = 0.2;
const FEWER_COPIES: &str = "keep their large parts in a JournaledVec, or write `reverse`";

/// The work of one rank in a run.
#[derive(Clone, Copy, Default)]
struct RankWork {
    events: u64,
    /// The LP with the most events, and how many.
    busiest_lp: (u64, u64),
    /// These three are seconds.
    useful: f64,
    saving: f64,
    waiting: f64,
}

impl RankWork {
    fn of(report: &RankReport) -> Self {
        let (counts, times) = (&report.outcome.counts, &report.times);
        let events = counts.processed - counts.rolled_back;
        let handling = (times.events - counts.saving_seconds()).max(0.0);
        let kept = handling * ratio(events as f64, counts.processed as f64, 0.0);
        Self {
            events,
            busiest_lp: counts.busiest_lp,
            useful: kept,
            saving: counts.saving_seconds(),
            waiting: times.waiting,
        }
    }
}

struct Run<'a> {
    parts: Vec<RankWork>,
    seconds: f64,
    efficiency: f64,
    was_short_of_memory: bool,
    is_conservative: bool,
    layout: Layout<'a>,
}

#[derive(Clone, Copy)]
pub(super) struct Layout<'a> {
    /// The name of the mapping.
    pub(super) mapping: &'a str,
    pub(super) has_links: bool,
    pub(super) can_move: bool,
    /// Whether a move of LPs was kept. The ranks' totals then say little about their balance.
    pub(super) is_balanced: bool,
    /// How many ranks had LPs at the end.
    pub(super) ranks_in_use: usize,
    /// For how long all ranks had some.
    pub(super) seconds_on_all: f64,
}

pub(super) fn for_run(summary: &Summary, reports: &[RankReport], layout: Layout) -> Option<String> {
    let is_slight =
        summary.events_processed < FEWEST_EVENTS && summary.run_seconds < FEWEST_SECONDS;
    if summary.ranks == 1 || is_slight || summary.events_committed == summary.events_restored {
        return None;
    }
    if layout.ranks_in_use < summary.ranks {
        let (used, all) = (layout.ranks_in_use, summary.ranks);
        let saving: f64 = (reports
            .iter()
            .map(|report| report.outcome.counts.saving_seconds()))
        .sum();
        let (cause, remedy) = match saving > MUCH_SAVING * layout.seconds_on_all * all as f64 {
            true => ("copies of the model's states took too long", FEWER_COPIES),
            false => (
                "the model has too little parallelism",
                "use that many, or a larger model",
            ),
        };
        return Some(format!(
            "{cause}, so its LPs were gathered on {used} of the {all} ranks: {remedy}"
        ));
    }
    let mut parts = Vec::from_iter(reports.iter().map(RankWork::of));
    // An LP's count includes the events before a restart, and a rank's does not.
    let share = 1.0 - summary.events_restored as f64 / summary.events_committed as f64;
    for (_, events) in parts.iter_mut().map(|part| &mut part.busiest_lp) {
        *events = (*events as f64 * share) as u64;
    }
    let run = Run {
        parts,
        seconds: summary.run_seconds,
        efficiency: summary.efficiency,
        was_short_of_memory: reports[0].outcome.counts.shortages * 20 > summary.gvt.rounds,
        is_conservative: summary.synch.is_conservative(),
        layout,
    };
    run.hint()
}

impl Run<'_> {
    fn total(&self, of: fn(&RankWork) -> f64) -> f64 {
        self.parts.iter().map(of).sum()
    }

    fn hint(&self) -> Option<String> {
        let is_slower = self.total(|part| part.useful) < SURELY_SLOWER * self.seconds;
        let (cause, remedy) = self.diagnosis(is_slower)?;
        let verdict = if is_slower {
            ", so the run was slower than on one rank"
        } else {
            ""
        };
        Some(format!("{cause}{verdict}: {remedy}"))
    }

    fn diagnosis(&self, is_slower: bool) -> Option<(String, &'static str)> {
        let all = self.seconds * self.parts.len() as f64;
        let (useful, saving) = (
            self.total(|part| part.useful),
            self.total(|part| part.saving),
        );
        let waiting = self.total(|part| part.waiting) / all;
        let copies = || {
            let cause = format!(
                "copies of states took {:.0}% of the time",
                100.0 * saving / all
            );
            Some((cause, FEWER_COPIES))
        };
        let fewer_ranks = match is_slower {
            true => "use one rank, or a larger model",
            false => "use fewer ranks, or a larger model",
        };
        if saving > useful.max(MUCH_SAVING * all) {
            copies()
        } else if let Some(imbalance) = self
            .imbalance(fewer_ranks)
            .filter(|_| !self.layout.is_balanced)
        {
            Some(imbalance)
        } else if self.was_short_of_memory {
            Some((
                "ranks often gave up work for lack of memory".into(),
                "raise --max-memory",
            ))
        } else if is_slower && saving > MUCH_SAVING * all {
            copies()
        } else if self.efficiency < 0.5 {
            let cause = "the model has too little parallelism, and most events were rolled back";
            Some((cause.into(), fewer_ranks))
        } else if self.is_conservative && waiting > 0.5 {
            let cause = "ranks mostly waited for events to be safe, or for a core";
            Some((cause.into(), "try --synch=optimistic, or fewer ranks"))
        } else if is_slower || waiting > 0.5 {
            let cause = "the model has too little parallelism for its ranks, or they share cores";
            Some((cause.into(), fewer_ranks))
        } else {
            None
        }
    }

    /// The cause and remedy, if one rank had over twice the mean work of the others, by count of
    /// events or else by time.
    fn imbalance(&self, fewer_ranks: &'static str) -> Option<(String, &'static str)> {
        let ranks = self.parts.len() as f64;
        let outlier = |of: fn(&RankWork) -> f64| {
            let (rank, part) =
                (self.parts.iter().enumerate()).max_by(|a, b| of(a.1).total_cmp(&of(b.1)))?;
            let share = ratio(of(part), self.total(of), 0.0);
            (share > 2.0 * (1.0 - share) / (ranks - 1.0)).then_some((rank, part, 100.0 * share))
        };
        let by_time =
            outlier(|part| part.useful).filter(|(_, part, _)| part.useful > 0.5 * self.seconds);
        let (cause, part) = match (outlier(|part| part.events as f64), by_time) {
            // A rank with many cheap events may be the one that waits.
            (Some((rank, part, share)), slowest)
                if slowest.is_none_or(|(slow, ..)| slow == rank) =>
            {
                (format!("rank {rank} ran {share:.0}% of the events"), part)
            }
            (_, slowest) => {
                let (rank, part, share) = slowest?;
                (format!("rank {rank} did {share:.0}% of the work"), part)
            }
        };
        let (lp, events) = part.busiest_lp;
        if 2 * events > part.events {
            let cause =
                format!("{cause}, an imbalance that no mapping cures as most were for LP {lp}");
            return Some((cause, "split that LP into several, or use one rank"));
        }
        let remedy = match self.layout.mapping {
            // An even split would not help, as even the busiest rank was mostly held up.
            _ if part.useful + part.saving < 0.3 * self.seconds => fewer_ranks,
            _ if self.layout.has_links => {
                "declare each LP's load in `links`, and use --mapping=partition"
            }
            "block" if !self.layout.can_move => {
                "try --mapping=round-robin, or let LPs move with `Model::PACKING`"
            }
            "round-robin" => "try --mapping=block, or declare the model's links and loads",
            _ => "try --mapping=round-robin, or declare the model's links and loads",
        };
        Some((format!("{cause}, an imbalance"), remedy))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A run of one second. Each rank has its events, those of its busiest LP, and its useful and
    /// saving seconds.
    fn hint(ranks: [(u64, u64, f64, f64); 2], is_conservative: bool) -> String {
        let part = |(events, most, useful, saving)| RankWork {
            events,
            busiest_lp: (7, most),
            useful,
            saving,
            waiting: 1.0 - useful - saving,
        };
        let run = Run {
            parts: ranks.map(part).into(),
            seconds: 1.0,
            efficiency: 1.0,
            was_short_of_memory: false,
            is_conservative,
            layout: Layout {
                mapping: "block",
                has_links: false,
                can_move: false,
                is_balanced: false,
                ranks_in_use: 2,
                seconds_on_all: 1.0,
            },
        };
        run.hint().unwrap_or_default()
    }

    #[test]
    fn each_cause_is_named_with_its_own_remedy() {
        const SLOWER: &str = "slower than on one rank";
        assert_eq!(hint([(500, 5, 0.8, 0.1); 2], true), "");
        assert!(hint([(500, 5, 0.1, 0.0); 2], true).contains("try --synch=optimistic"));
        assert!(!hint([(500, 5, 0.48, 0.0); 2], false).contains(SLOWER));
        for (ranks, words) in [
            (
                [(500, 5, 0.2, 0.7); 2],
                ["copies of states took 70%", SLOWER, "JournaledVec"],
            ),
            (
                [(500, 5, 0.1, 0.0); 2],
                ["too little parallelism", SLOWER, "use one rank"],
            ),
            (
                [(900, 800, 0.4, 0.0), (100, 1, 0.1, 0.0)],
                ["rank 0 ran 90%", SLOWER, "LP 7"],
            ),
            (
                [(100, 1, 0.1, 0.0), (900, 9, 0.7, 0.0)],
                ["rank 1 ran 90%", SLOWER, "round-robin"],
            ),
            (
                [(300, 5, 0.96, 0.0), (700, 5, 0.24, 0.0)],
                ["rank 0 did 80%", "imbalance: ", "round-robin"],
            ),
        ] {
            let hint = hint(ranks, false);
            assert!(words.iter().all(|word| hint.contains(word)), "{hint}");
        }
    }
}
