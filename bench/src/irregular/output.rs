//! The two tables of `irregular`.

use super::trial::{Dropped, MAPPINGS, MODES, Setting, Trial};
use crate::spread::millions;
use crate::table::Table;

fn ratio(value: Option<f64>) -> String {
    value.map_or_else(String::new, |value| format!("{value:.2}"))
}

fn speed_up(trial: &Trial, setting: Setting) -> String {
    let figure = ratio(trial.speed_up(setting));
    match trial.entry(setting).dropped {
        None => figure,
        Some(Dropped::TooSlow) => figure + "*",
        Some(Dropped::Refused) => "refused".to_owned(),
        Some(Dropped::Problem(_)) => "FAILED".to_owned(),
    }
}

/// A row for each model.
pub(super) fn defaults(trials: &[Trial], with_best: bool) -> Table {
    let best = ["best", "its speed-up", "defaults over best"];
    let best = best.into_iter().filter(|_| with_best);
    let header = ["model", "sequential M events/s", "speed-up"];
    let mut table = Table::new(header.into_iter().chain(best));
    for trial in trials {
        let sequential = trial.entry(Setting::Sequential).rate();
        let mut row = vec![
            trial.model.to_string(),
            sequential.map(millions).unwrap_or_default(),
            speed_up(trial, Setting::Defaults),
        ];
        if with_best {
            let (setting, best) = trial.best().unzip();
            let both = trial.speed_up(Setting::Defaults).zip(best);
            row.extend([
                setting.map(|it| it.to_string()).unwrap_or_default(),
                ratio(best),
                ratio(both.map(|(defaults, best)| defaults / best)),
            ]);
        }
        table.rows.push(row);
    }
    table
}

/// A row for each model and mode, and a column for each mapping.
pub(super) fn by_hand(trials: &[Trial]) -> Table {
    let mut table = Table::new(["model", "mode"].into_iter().chain(MAPPINGS));
    for trial in trials {
        for (mode, _) in MODES {
            let mut row = vec![trial.model.to_string(), mode.to_owned()];
            row.extend(MAPPINGS.map(|mapping| speed_up(trial, Setting::ByHand { mode, mapping })));
            table.rows.push(row);
        }
    }
    table
}
