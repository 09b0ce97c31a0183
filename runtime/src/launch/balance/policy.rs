//! Decides from the ranks' loads when LPs are to move.
//!
//! A remedy is tried once it would already have saved what it costs, in several reviews running. It
//! stays only if the run then gets faster, and one that has failed waits until its loss is a small
//! part of the run.

use crate::engine::gauge::Load;

const LEAST_REVIEWS: u32 = 3;
/// An imbalance must cost this share of the time.
const LEAST_IMBALANCE: f64 = 0.1;
/// Cores differ in speed too. Where ranks run equally many events, and those of one take less than
/// so many times as long as the mean, that must last for so many seconds.
const DOUBTFUL_SLOWNESS: f64 = 1.45;
const DOUBTFUL_SECONDS: f64 = 1.0;
/// Below this share of useful time on the ranks in use, fewer are tried. Above that one, more.
const GATHER_BELOW: f64 = 0.55;
const SPREAD_ABOVE: f64 = 0.75;
/// Where ranks share cores, a wait may be for a core. It is the model's doing only if steps also run
/// fewer events than this.
const FEW_EVENTS: f64 = 4.0;
/// A model often starts from one source and spreads, so none is gathered before so many events.
const EVENTS_TO_SPREAD: f64 = 5000.0;
/// What a remedy is taken to save, where that cannot be told.
const LEAST_SAVING: f64 = 0.1;
/// Before the next try, the run goes on for this many times what the last one lost or risked.
const PATIENCE: f64 = 50.0;
/// Events that cost this many times more, or less, are a new phase, for which nothing is known.
const NEW_PHASE: f64 = 3.0;
/// The first estimate of a move's cost, in seconds.
const COST_OF_PAUSE: f64 = 300e-6;
const COST_PER_BYTE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Remedy {
    Even,
    Gather,
    Spread,
}

const REMEDIES: [Remedy; 3] = [Remedy::Even, Remedy::Gather, Remedy::Spread];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Aim {
    /// An even load on so many ranks.
    Try(Remedy, usize),
    /// The placement from before the last move.
    Undo,
}

/// The time between two reviews.
pub(super) struct Span {
    pub(super) seconds: f64,
    pub(super) loads: Vec<Load>,
    /// Whether ranks lost their cores for much of it, so that times say less.
    pub(super) shares_cores: bool,
}

/// Some spans in a row.
#[derive(Clone, Default)]
struct Stretch {
    reviews: u32,
    seconds: f64,
    events: f64,
    /// By rank.
    useful: Vec<f64>,
}

impl Stretch {
    fn add(&mut self, span: &Span) {
        self.reviews += 1;
        self.seconds += span.seconds;
        self.useful.resize(span.loads.len(), 0.0);
        for (useful, load) in self.useful.iter_mut().zip(&span.loads) {
            *useful += load.useful;
            self.events += load.events as f64;
        }
    }

    fn rate(&self) -> f64 {
        self.events / self.seconds
    }

    /// How many ranks' worth of useful work was done.
    fn parallelism(&self) -> f64 {
        self.useful.iter().sum::<f64>() / self.seconds
    }

    fn event_cost(&self) -> f64 {
        self.parallelism() / self.rate()
    }

    fn shares(&self) -> Vec<f64> {
        (self.useful.iter().map(|useful| useful / self.seconds)).collect()
    }
}

/// What one span says for a remedy.
#[derive(Clone, Copy)]
struct Sign {
    /// The share of the time that it would have saved.
    saving: f64,
    /// The busiest rank, if that is the trouble.
    culprit: Option<usize>,
    is_doubtful: bool,
    ranks: usize,
}

/// What is known for and against one remedy.
#[derive(Clone, Default)]
struct Case {
    stretch: Stretch,
    /// The last of the stretch, with the least saving of all.
    sign: Option<Sign>,
    failures: u32,
    /// It waits until then, while events cost about this much.
    barred: Option<(f64, f64)>,
}

struct Trial {
    remedy: Remedy,
    before: Stretch,
    after: Stretch,
    /// What the move took, once it has been made.
    cost: Option<f64>,
}

pub(super) struct Policy {
    elapsed: f64,
    events: f64,
    cases: [Case; 3],
    trial: Option<Trial>,
    /// Memory allows no fewer ranks.
    fewest: usize,
    /// The first estimate of a move's cost now, and the last true cost over its estimate.
    estimate: f64,
    correction: f64,
    /// Each rank's share of useful time in the last stretch that counted.
    shares: Vec<f64>,
}

impl Policy {
    pub(super) fn new() -> Self {
        Self {
            elapsed: 0.0,
            events: 0.0,
            cases: Default::default(),
            trial: None,
            fewest: 1,
            estimate: 0.0,
            correction: 1.0,
            shares: Vec::new(),
        }
    }

    pub(super) fn elapsed(&self) -> f64 {
        self.elapsed
    }

    /// Whether a move may be near, so that ranks should probe.
    pub(super) fn is_wary(&self) -> bool {
        self.cases.iter().any(|case| {
            let is_ripening = case.stretch.seconds >= DOUBTFUL_SECONDS / 2.0;
            case.sign
                .is_some_and(|sign| !sign.is_doubtful || is_ripening)
        })
    }

    pub(super) fn is_on_trial(&self) -> bool {
        self.trial.is_some()
    }

    pub(super) fn shares(&self) -> &[f64] {
        &self.shares
    }

    /// The caller must follow an [`Aim::Try`] with [`note_move`](Self::note_move) or
    /// [`note_refusal`](Self::note_refusal).
    pub(super) fn review(&mut self, span: &Span, in_use: usize) -> Option<Aim> {
        self.elapsed += span.seconds;
        let most_bytes = span.loads.iter().map(|load| load.bytes).max();
        self.estimate = COST_OF_PAUSE + COST_PER_BYTE * most_bytes.unwrap_or(0) as f64;
        if self.trial.is_some() {
            return self.judge(span);
        }
        let mut now = Stretch::default();
        now.add(span);
        self.events += now.events;
        let has_probed = self.is_wary();
        for remedy in REMEDIES {
            let sign = self.sign_for(remedy, span, &now, in_use);
            let case = &mut self.cases[remedy as usize];
            let is_barred = case.barred.is_some_and(|(until, event_cost)| {
                let change = now.event_cost() / event_cost;
                self.elapsed < until && (1.0 / NEW_PHASE..NEW_PHASE).contains(&change)
            });
            let mut sign = sign.filter(|_| !is_barred);
            match (&mut sign, case.sign) {
                (Some(sign), Some(last)) if sign.culprit == last.culprit => {
                    sign.saving = sign.saving.min(last.saving);
                    sign.is_doubtful |= last.is_doubtful && case.stretch.reviews < LEAST_REVIEWS;
                }
                _ => case.stretch = Stretch::default(),
            }
            case.sign = sign;
            case.stretch.add(span);
        }
        let signs = REMEDIES
            .into_iter()
            .filter_map(|remedy| Some((remedy, self.cases[remedy as usize].sign?)));
        let (remedy, sign) = signs.max_by(|a, b| a.1.saving.total_cmp(&b.1.saving))?;
        let stretch = &self.cases[remedy as usize].stretch;
        let is_ripe = has_probed
            && stretch.reviews >= LEAST_REVIEWS
            && stretch.seconds * sign.saving >= self.estimate * self.correction
            && (!sign.is_doubtful || stretch.seconds >= DOUBTFUL_SECONDS);
        is_ripe.then(|| stretch.clone()).map(|before| {
            self.shares = before.shares();
            self.cases.iter_mut().for_each(|case| case.sign = None);
            let (after, cost) = (Stretch::default(), None);
            self.trial = Some(Trial {
                remedy,
                before,
                after,
                cost,
            });
            Aim::Try(remedy, sign.ranks)
        })
    }

    fn sign_for(&self, remedy: Remedy, span: &Span, now: &Stretch, in_use: usize) -> Option<Sign> {
        let (parallelism, ranks) = (now.parallelism(), in_use as f64);
        let to = |ranks, saving: f64| Sign {
            saving: saving.max(LEAST_SAVING),
            culprit: None,
            is_doubtful: false,
            ranks,
        };
        match remedy {
            Remedy::Even => {
                let loads = span.loads.iter().enumerate();
                let (rank, most) = loads.max_by(|a, b| a.1.useful.total_cmp(&b.1.useful))?;
                let saving = most.useful / span.seconds - parallelism / ranks;
                let slowness = most.useful / most.events as f64 / now.event_cost();
                (saving >= LEAST_IMBALANCE).then(|| Sign {
                    culprit: Some(rank),
                    is_doubtful: most.events as f64 * ranks < now.events * (1.0 + LEAST_IMBALANCE)
                        && (slowness < DOUBTFUL_SLOWNESS || span.shares_cores && slowness < 1.9),
                    ..to(in_use, saving)
                })
            }
            Remedy::Gather => {
                let bytes: u64 = span.loads.iter().map(|load| load.bytes).sum();
                let fitting = bytes.div_ceil((span.loads[0].limit / 2).max(1)) as usize;
                let wanted = if parallelism < 2.0 * GATHER_BELOW {
                    1
                } else {
                    (1.5 * parallelism).ceil() as usize
                };
                let fewer = wanted.min(in_use / 2).max(fitting).max(self.fewest);
                let steps: u64 = span.loads.iter().map(|load| load.steps).sum();
                let is_starved = match span.shares_cores {
                    true => parallelism < GATHER_BELOW && now.events < FEW_EVENTS * steps as f64,
                    false => parallelism < GATHER_BELOW * ranks,
                };
                let has_spread = self.events >= EVENTS_TO_SPREAD;
                (fewer < in_use && is_starved && has_spread)
                    .then(|| to(fewer, 1.0 - parallelism / fewer as f64))
            }
            Remedy::Spread => {
                let more = span.loads.len().min(2 * in_use);
                let is_full = parallelism > SPREAD_ABOVE * ranks || span.shares_cores;
                (more > in_use && is_full).then(|| to(more, 3.0 * LEAST_SAVING))
            }
        }
    }

    /// Any move, which took so many `seconds`.
    pub(super) fn note_move(&mut self, seconds: f64) {
        self.elapsed += seconds;
        self.correction = (seconds / self.estimate).min(4.0 * self.correction);
        if let Some(trial) = &mut self.trial {
            trial.cost = Some(seconds);
        }
    }

    /// The move was not made, and that took so many `seconds` to find. If it was for lack of memory,
    /// it would have used so many ranks.
    pub(super) fn note_refusal(&mut self, seconds: f64, too_few: Option<usize>) {
        self.elapsed += seconds;
        if let Some(trial) = self.trial.take() {
            if let (Remedy::Gather, Some(ranks)) = (trial.remedy, too_few) {
                self.fewest = 2 * ranks;
            }
            self.bar(trial.remedy, seconds + self.estimate, &trial.before);
            self.cases[trial.remedy as usize].failures += 1;
        }
    }

    fn judge(&mut self, span: &Span) -> Option<Aim> {
        let trial = self.trial.as_mut()?;
        trial.after.add(span);
        let Trial { before, after, .. } = &*trial;
        let gain = after.rate() / before.rate();
        let has_helped = match trial.remedy {
            // The rate also follows what the model is doing.
            Remedy::Even => {
                gain > 1.05 || gain > 0.9 && after.parallelism() > 1.05 * before.parallelism()
            }
            _ => gain > 1.1,
        };
        let is_clear = !(0.6..1.6).contains(&gain);
        if after.reviews < 2 || after.seconds < before.seconds && !is_clear {
            return None;
        }
        let Trial {
            remedy,
            before,
            after,
            cost,
        } = self.trial.take()?;
        self.shares = after.shares();
        // What a trial of the worse of the two placements loses.
        let loss = 2.0 * cost? + after.seconds * (1.0 - gain.min(1.0 / gain));
        if !has_helped {
            self.bar(remedy, loss, &before);
            self.cases[remedy as usize].failures += 1;
            return Some(Aim::Undo);
        }
        self.cases[remedy as usize].failures = 0;
        match remedy {
            Remedy::Even => self.bar(remedy, cost? / 2.0, &after),
            Remedy::Gather => self.bar(Remedy::Spread, loss, &after),
            Remedy::Spread => self.bar(Remedy::Gather, loss, &after),
        }
        None
    }

    fn bar(&mut self, remedy: Remedy, loss: f64, usual: &Stretch) {
        let case = &mut self.cases[remedy as usize];
        let wait = PATIENCE * loss * f64::from(1 << case.failures.min(4));
        case.barred = Some((self.elapsed + wait, usual.event_cost()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MOVE: f64 = 0.002;

    /// What a model does on two ranks: its rate, and each rank's share of the events and useful time.
    type Behaviour = (f64, [(f64, f64); 2]);

    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Where {
        Home,
        Evened,
        Gathered,
    }

    /// Runs for 20 s. Returns the mean rate and the moves.
    fn run(limit: u64, model: impl Fn(Where, f64) -> Behaviour) -> (f64, Vec<Where>) {
        let (mut policy, mut events, mut moves) = (Policy::new(), 0.0, vec![Where::Home]);
        while policy.elapsed() < 20.0 {
            let (at, seconds) = (moves[moves.len() - 1], 0.01);
            let (rate, ranks) = model(at, policy.elapsed());
            events += rate * seconds;
            let load = |(events, useful): (f64, f64)| Load {
                useful: useful * seconds,
                events: (events * rate * seconds) as u64,
                steps: 1,
                bytes: 1 << 20,
                limit,
            };
            let (loads, shares_cores) = (ranks.map(load).to_vec(), false);
            let span = Span {
                seconds,
                loads,
                shares_cores,
            };
            let to = match policy.review(&span, if at == Where::Gathered { 1 } else { 2 }) {
                None => continue,
                Some(Aim::Try(_, 1)) => Where::Gathered,
                Some(Aim::Try(..)) => Where::Evened,
                Some(Aim::Undo) => moves[moves.len() - 2],
            };
            moves.push(to);
            policy.note_move(MOVE);
        }
        (events / policy.elapsed() / 1e6, moves.split_off(1))
    }

    const EVEN: Behaviour = (2e6, [(0.5, 0.9); 2]);
    const SKEWED: Behaviour = (1e6, [(0.9, 0.95), (0.1, 0.1)]);
    const ALONE: Behaviour = (1e6, [(1.0, 0.95), (0.0, 0.0)]);
    const SERIAL: Behaviour = (0.2e6, [(0.5, 0.2); 2]);

    #[test]
    fn an_even_model_stays_though_a_core_is_slow_now_and_then() {
        let slow = (1.4e6, [(0.5, 0.95), (0.5, 0.6)]);
        let (_, moves) = run(
            1 << 30,
            |_, time| if time % 2.0 < 0.5 { slow } else { EVEN },
        );
        assert_eq!(moves, []);
    }

    #[test]
    fn an_uneven_model_is_evened_once() {
        let (rate, moves) = run(
            1 << 30,
            |at, _| if at == Where::Home { SKEWED } else { EVEN },
        );
        assert!(rate > 1.98 && moves == [Where::Evened], "{rate} {moves:?}");
    }

    #[test]
    fn moves_that_do_not_help_are_undone_and_cost_little() {
        let (rate, moves) = run(
            1 << 30,
            |at, _| if at == Where::Home { SKEWED } else { SERIAL },
        );
        assert!(
            rate > 0.98 && (2..30).contains(&moves.len()),
            "{rate} {moves:?}"
        );
        assert!(moves.chunks(2).all(|pair| pair[1] == Where::Home));
    }

    #[test]
    fn a_serial_model_gathers_if_it_fits_and_spreads_when_its_events_get_costly() {
        let model = |at, time| match (at, time < 10.0) {
            (Where::Gathered, true) => ALONE,
            (_, true) => SERIAL,
            (Where::Gathered, false) => (1e5, ALONE.1),
            (_, false) => (2e5, EVEN.1),
        };
        let (rate, moves) = run(1 << 30, model);
        assert!(rate > 0.98 * (1.0 + 0.2) / 2.0, "{rate} {moves:?}");
        assert_eq!(
            (moves[0], moves[moves.len() - 1]),
            (Where::Gathered, Where::Evened)
        );
        assert_eq!(run(3 << 20, model).1, []);
    }
}
