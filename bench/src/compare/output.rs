//! A comparison as a table, a CSV file and a chart.

use std::path::Path;

use nodewarp_page::Chart;
use serde::Serialize;

use super::heat::Heat;
use super::program::Program;
use crate::error::{Error, Result};
use crate::file;
use crate::spread::Spread;
use crate::table::{Table, csv_text};

pub(super) fn table(heats: &[Heat]) -> Table {
    let names = ["workload", "program", "events"]
        .into_iter()
        .chain(Spread::RATE_HEADINGS);
    let mut table = Table::new(names.chain(["ratio", "run s", "other s", "peak MB", "note"]));
    let cell = |value: Option<f64>, decimals: usize| {
        value
            .map(|value| format!("{value:.decimals$}"))
            .unwrap_or_default()
    };
    for heat in heats {
        for entry in &heat.entries {
            let events = entry
                .events()
                .map(|events| events.to_string())
                .unwrap_or_default();
            let mut row = vec![
                heat.workload.name.clone(),
                entry.program.name.clone(),
                events,
            ];
            row.extend(Spread::rate_cells(heat.rates(entry)));
            row.extend([
                cell(heat.ratio(entry), 2),
                cell(entry.run_seconds(), 2),
                cell(entry.other_seconds(), 2),
                cell(entry.peak_bytes.map(|bytes| bytes as f64 / 1e6), 0),
                heat.note(entry),
            ]);
            table.rows.push(row);
        }
    }
    table
}

pub(super) fn write_files(directory: &Path, heats: &[Heat], programs: &[Program]) -> Result<()> {
    let path = directory.join("compare.csv");
    file::save(&path, to_csv(heats).map_err(Error::writing(&path))?)?;
    let path = directory.join("compare.svg");
    file::save(&path, chart(heats, programs).to_svg())
}

#[derive(Serialize)]
struct Row {
    workload: String,
    program: String,
    events_committed: Option<u64>,
    runs: usize,
    median_rate: Option<f64>,
    min_rate: Option<f64>,
    max_rate: Option<f64>,
    ratio: Option<f64>,
    run_seconds: Option<f64>,
    other_seconds: Option<f64>,
    peak_bytes: Option<u64>,
    note: String,
    command: Option<String>,
}

fn to_csv(heats: &[Heat]) -> csv::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for heat in heats {
        for entry in &heat.entries {
            let rates = heat.rates(entry);
            writer.serialize(Row {
                workload: csv_text(&heat.workload.name),
                program: csv_text(&entry.program.name),
                events_committed: entry.events(),
                runs: rates.map_or(0, |rates| rates.count),
                median_rate: rates.map(|rates| rates.median),
                min_rate: rates.map(|rates| rates.min),
                max_rate: rates.map(|rates| rates.max),
                ratio: heat.ratio(entry),
                run_seconds: entry.run_seconds(),
                other_seconds: entry.other_seconds(),
                peak_bytes: entry.peak_bytes,
                note: csv_text(&heat.note(entry)),
                command: entry
                    .command
                    .as_ref()
                    .map(|command| csv_text(&command.to_string())),
            })?;
        }
    }
    Ok(writer.into_inner().map_err(|error| error.into_error())?)
}

fn chart(heats: &[Heat], programs: &[Program]) -> Chart {
    let chart = Chart::bars(
        "PHOLD: median rate, with the slowest and fastest run",
        "workload and remote rate",
        "rate (million events/s)",
    );
    let chart = chart.categories(heats.iter().map(|heat| &heat.workload.name));
    programs
        .iter()
        .enumerate()
        .fold(chart, |chart, (index, program)| {
            let bars = heats.iter().enumerate().filter_map(|(x, heat)| {
                // A chart has no room to say that a result was wrong.
                let entry =
                    Some(&heat.entries[index]).filter(|entry| heat.problem(entry).is_none())?;
                Some(heat.rates(entry)?.point(x as f64, 1e6))
            });
            chart.series(&program.name, bars)
        })
}
