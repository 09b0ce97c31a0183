//! Writes `--report` and `--stats`, which show the run over time and rank by rank.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use nodewarp_page::{Chart, Page};
use serde::Serialize;

use super::monitor::Reading;
use super::moves::Moves;
use super::summary::{RankReport, Summary};
use crate::console::print_warning;
use crate::engine::panics;
use crate::output::file::OutputFile;
use crate::{Error, Options};

const MIB: f64 = (1 << 20) as f64;

/// The files of both options. They are opened before the run, so that a bad path fails at once.
pub(crate) struct Diagnostics {
    report: Option<OutputFile>,
    stats: Option<OutputFile>,
}

/// A line of `--stats`: a point of the series, or one rank's totals.
#[derive(Clone, Default, Serialize)]
struct Row {
    rank: Option<usize>,
    wall_seconds: f64,
    gvt: Option<f64>,
    events_processed: u64,
    events_rolled_back: u64,
    event_rate: f64,
    efficiency: f64,
    window_events: Option<f64>,
    event_bytes: u64,
    lps: Option<u64>,
    rollbacks: Option<u64>,
    sends_local: Option<u64>,
    sends_pool: Option<u64>,
    sends_mpi: Option<u64>,
    mpi_messages: Option<u64>,
    locks: Option<u64>,
    locks_contended: Option<u64>,
    seconds_events: Option<f64>,
    seconds_receiving: Option<f64>,
    seconds_sending: Option<f64>,
    seconds_committing: Option<f64>,
    seconds_waiting: Option<f64>,
    state_copies: Option<u64>,
    events_coasted: Option<u64>,
    /// A part of `seconds_events`, or of `seconds_receiving` after an anti-message.
    seconds_saving: Option<f64>,
    mpi_bytes: Option<u64>,
    /// The machine. Only a predicted run has this column.
    #[serde(skip_serializing_if = "Option::is_none")]
    predicted: Option<String>,
}

impl Row {
    /// Takes `seconds_events` or `seconds_receiving`, and removes its share of the time spent
    /// saving states.
    fn net_of_saving(&self, seconds: Option<f64>) -> Option<f64> {
        let both = self.seconds_events? + self.seconds_receiving?;
        Some(seconds? * (1.0 - super::ratio(self.seconds_saving?, both, 0.0)))
    }

    fn of_stretch(reading: &Reading, earlier: &Reading) -> Self {
        Self {
            wall_seconds: reading.seconds,
            events_processed: reading.processed,
            events_rolled_back: reading.rolled_back,
            event_rate: reading.rate_since(earlier),
            efficiency: reading.efficiency_since(earlier),
            event_bytes: reading.event_bytes,
            ..Self::default()
        }
    }

    fn of_rank((rank, report): (usize, &RankReport)) -> Self {
        let (counts, times) = (&report.outcome.counts, &report.times);
        let whole = Reading {
            seconds: times.total,
            processed: counts.processed,
            rolled_back: counts.rolled_back,
            event_bytes: counts.peak_event_bytes,
            ..Reading::default()
        };
        Self {
            rank: Some(rank),
            lps: Some(counts.lps),
            rollbacks: Some(counts.rollbacks),
            sends_local: Some(counts.sends.local),
            sends_pool: Some(counts.sends.pool),
            sends_mpi: Some(counts.sends.mpi),
            mpi_messages: Some(counts.packets),
            mpi_bytes: Some(counts.packet_bytes),
            locks: Some(counts.locks),
            locks_contended: Some(counts.contended_locks),
            seconds_events: Some(times.events),
            seconds_receiving: Some(times.receiving),
            seconds_sending: Some(times.sending),
            seconds_committing: Some(times.committing),
            seconds_waiting: Some(times.waiting),
            state_copies: Some(counts.state_copies),
            events_coasted: Some(counts.coasted),
            seconds_saving: Some(counts.saving_seconds().min(times.events + times.receiving)),
            ..Self::of_stretch(&whole, &Reading::default())
        }
    }
}

impl Diagnostics {
    pub(crate) fn open(options: &Options) -> Result<Self, Error> {
        let open = |option, path: Option<_>| path.map(|path| OutputFile::open(option, path));
        Ok(Self {
            report: open("--report", options.report.as_deref()).transpose()?,
            stats: open("--stats", options.stats.as_deref()).transpose()?,
        })
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &OutputFile> {
        self.report.iter().chain(&self.stats)
    }

    /// Like `open`, for when the model's input files are not yet known. It skips a file that holds
    /// anything but an earlier run's diagnostics, as that may be an input.
    pub(crate) fn open_unless_input(options: &Options) -> Result<Self, Error> {
        let unless_foreign = |path: &Option<PathBuf>, own_start: &str| {
            let path = path.clone()?;
            let mut start = Vec::new();
            if path.is_file() {
                let file = File::open(&path).map(|file| file.take(own_start.len() as u64));
                file.and_then(|mut file| file.read_to_end(&mut start))
                    .ok()?;
            }
            let is_free = start.is_empty() || start.eq_ignore_ascii_case(own_start.as_bytes());
            if !is_free {
                let path = path.display();
                print_warning(format_args!(
                    "{path} is left as it is, as it may be an input"
                ));
            }
            is_free.then_some(path)
        };
        Self::open(&Options {
            report: unless_foreign(&options.report, "<!doctype html>"),
            stats: unless_foreign(&options.stats, "rank,wall_seconds,"),
            ..Options::default()
        })
    }

    pub(crate) fn write(
        self,
        summary: &Summary,
        series: &[Reading],
        reports: &[RankReport],
        moves: &Moves,
        charts: &dyn Fn() -> Vec<crate::Chart>,
    ) -> Result<(), Error> {
        let start = Reading::default();
        let stretches = series.iter().zip([&start].into_iter().chain(series));
        let series: Vec<Row> = stretches
            .map(|(reading, earlier)| Row {
                gvt: Some(reading.gvt),
                window_events: Some(reading.window),
                ..Row::of_stretch(reading, earlier)
            })
            .collect();
        let ranks: Vec<Row> = reports.iter().enumerate().map(Row::of_rank).collect();
        let save = |file: OutputFile, bytes: &[u8]| {
            let mut file = file.cleared()?;
            file.write(bytes)?;
            file.close()
        };
        if let Some(file) = self.stats {
            let machine = (summary.predicted.as_ref()).map(|predicted| predicted.machine.clone());
            let mut table = csv::Writer::from_writer(Vec::new());
            for row in series.iter().chain(&ranks) {
                table
                    .serialize(Row {
                        predicted: machine.clone(),
                        ..row.clone()
                    })
                    .map_err(Error::failed)?;
            }
            save(file, &table.into_inner().map_err(Error::failed)?)?;
        }
        if let Some(file) = self.report {
            let charts = panics::catch(charts);
            let page = page(
                summary,
                charts.as_deref().unwrap_or_default(),
                &series,
                &ranks,
                moves,
            );
            save(file, page.to_html().as_bytes())?;
            // A panic in `charts` is only a warning, so that it does not cost a long run its
            // results.
            if let Err(panic) = charts {
                print_warning(format_args!(
                    "the model {}",
                    panics::within(&panic, "charts")
                ));
            }
        }
        Ok(())
    }
}

type Figure = fn(&Row) -> Option<f64>;

fn count(count: Option<u64>) -> Option<f64> {
    count.map(|count| count as f64)
}

fn page(
    summary: &Summary,
    charts: &[crate::Chart],
    series: &[Row],
    ranks: &[Row],
    moves: &Moves,
) -> Page {
    let (kind, wall_time) = match summary.predicted {
        Some(_) => ("predicted run", "predicted wall time (s)"),
        None => ("run", "wall time (s)"),
    };
    let mut page = Page::new(format!("nodewarp: a {kind} of {}", summary.model));
    page.preformatted(summary.to_string());

    if !charts.is_empty() {
        page.heading("The model's results");
    }
    for chart in charts {
        page.chart(&chart.0);
    }
    super::samples::plot(&summary.sample_texts, &mut page);

    page.heading("Over time");
    let lines: [(&str, &str, Figure); 5] = [
        ("GVT", "simulated time (model units)", |row| row.gvt),
        ("Rate", "million events per second", |row| {
            Some(row.event_rate / 1e6)
        }),
        ("Efficiency", "events kept (%)", |row| {
            Some(row.efficiency * 100.0)
        }),
        ("Window", "uncommitted events allowed per rank", |row| {
            row.window_events
        }),
        ("Event memory", "all ranks (MiB)", |row| {
            Some(row.event_bytes as f64 / MIB)
        }),
    ];
    for (title, unit, figure) in lines {
        let points = series
            .iter()
            .filter_map(|row| Some((row.wall_seconds, figure(row)?)));
        page.chart(&Chart::lines(title, wall_time, unit).series("", points));
    }

    // An abandoned run has no figures by rank.
    if ranks.is_empty() {
        return page;
    }
    moves.plot(&mut page);
    page.heading("By rank");
    let mut bars = |title: &str, unit: &str, parts: &[(&str, Figure)]| {
        let chart = parts
            .iter()
            .fold(Chart::stacked_bars(title, "rank", unit), |chart, part| {
                chart.values(part.0, ranks.iter().filter_map(part.1))
            });
        page.chart(&chart);
    };
    bars(
        "Load",
        "events",
        &[
            ("committed", |row| {
                Some((row.events_processed - row.events_rolled_back) as f64)
            }),
            ("rolled back", |row| Some(row.events_rolled_back as f64)),
        ],
    );
    bars(
        "Where the time went",
        wall_time,
        &[
            ("events", |row| row.net_of_saving(row.seconds_events)),
            ("saving states", |row| row.seconds_saving),
            ("receiving", |row| row.net_of_saving(row.seconds_receiving)),
            ("sending", |row| row.seconds_sending),
            ("committing", |row| row.seconds_committing),
            ("waiting", |row| row.seconds_waiting),
        ],
    );
    bars(
        "Sends by route",
        "events",
        &[
            ("local", |row| count(row.sends_local)),
            ("pool", |row| count(row.sends_pool)),
            ("MPI", |row| count(row.sends_mpi)),
        ],
    );
    bars(
        "Rollbacks",
        "times that an LP went back",
        &[("", |row| count(row.rollbacks))],
    );
    bars(
        "Lock contention",
        "pool locks that had to wait (%)",
        &[("", |row| {
            Some(100.0 * super::ratio(count(row.locks_contended)?, count(row.locks)?, 0.0))
        })],
    );
    page
}
