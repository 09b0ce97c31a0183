//! `results.csv`: one line for each run, appended as the run ends and read back to resume.
//!
//! Each row holds its whole command, so the file itself says which sweep it belongs to.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use csv::StringRecord;

use super::plan::Plan;
use super::run::Run;
use crate::error::{Error, Result};
use crate::progress::note;
use crate::table::csv_text;

const SCHEMA: &str = "1";
/// What the columns of the model's results start with. They follow all others.
const RESULT: &str = "result.";

/// The columns after `schema` and the varied options: the fields of [`Run`], then the command.
const COLUMNS: [&str; 21] = [
    "repeat",
    "status",
    "event_rate",
    "efficiency",
    "events_committed",
    "events_processed",
    "digest",
    "stop_reason",
    "setup_seconds",
    "run_seconds",
    "ranks",
    "nodes",
    "groups",
    "lps",
    "sends_local",
    "sends_pool",
    "sends_mpi",
    "peak_event_bytes",
    "host",
    "error",
    "command",
];
/// The columns that only a predicted sweep has, before the command.
const PREDICTED: [&str; 4] = [
    "predicted_machine",
    "predicted_speedup",
    "predicted_low",
    "predicted_high",
];

/// The column that only a sweep with several runs at once has, in that place.
const JOBS: &str = "jobs";

/// The runs of each point, by repeat. A later row replaces an earlier one.
pub(super) type Runs = Vec<BTreeMap<u32, Run>>;

/// The open file, locked against other sweeps, and what it holds.
pub(super) struct Results<'a> {
    plan: &'a Plan,
    path: PathBuf,
    file: File,
    /// The file as it was opened, if it has been replaced. Another sweep may be about to lock it.
    replaced: Option<File>,
    /// The results that have a column.
    names: Vec<String>,
    runs: Runs,
}

impl<'a> Results<'a> {
    /// Opens or creates the file. One that is not this sweep's is refused and left as it is.
    pub(super) fn open(path: &Path, plan: &'a Plan) -> Result<Self> {
        let mut options = File::options();
        let opened = options.read(true).append(true).create(true).open(path);
        let mut file = opened.map_err(Error::bad_output(path))?;
        // Some cluster file systems have no locks, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::Usage(format!(
                "another sweep is writing {}",
                path.display()
            )));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)
            .map_err(Error::io(format!("read {}", path.display())))?;

        let whole = bytes
            .iter()
            .rposition(|&byte| byte == b'\n')
            .map_or(0, |at| at + 1);
        let header = header(plan).join(",") + "\n";
        let is_torn_header = header.trim_end().bytes().zip(&bytes).all(|(a, &b)| a == b);
        let (names, runs) = if whole == 0 && is_torn_header {
            (Vec::new(), vec![BTreeMap::new(); plan.points.len()])
        } else {
            parse(&bytes[..whole], plan).map_err(|problem| {
                Error::Usage(format!(
                    "cannot resume from {}: {problem}\n  use another --out, or move that file away",
                    path.display()
                ))
            })?
        };

        if whole < bytes.len() {
            note(format_args!(
                "{}: dropping an unfinished last line",
                path.display()
            ));
            file.set_len(whole as u64).map_err(Error::writing(path))?;
        }
        if whole == 0 {
            file.write_all(header.as_bytes())
                .map_err(Error::writing(path))?;
        }
        Ok(Self {
            plan,
            path: path.to_owned(),
            file,
            replaced: None,
            names,
            runs,
        })
    }

    pub(super) fn runs(&self) -> &Runs {
        &self.runs
    }

    /// Returns once the row is on disk.
    pub(super) fn append(&mut self, point: usize, run: Run) -> Result<()> {
        let names = run.numbers.iter().map(|(name, _)| name);
        let new = Vec::from_iter(names.filter(|name| !self.names.contains(name)).cloned());
        if !new.is_empty() {
            self.widen(&new).map_err(Error::writing(&self.path))?;
            self.names.extend(new);
        }
        let found: HashMap<_, _> = run.numbers.iter().cloned().collect();
        let cell = |name| found.get(name).map(ToString::to_string);
        let numbers = Vec::from_iter(self.names.iter().map(cell));
        let planned = &self.plan.points[point];
        let values: Vec<_> = planned.values.iter().map(|value| csv_text(value)).collect();
        let command = csv_text(&planned.command.to_string());
        let mut optional = Vec::new();
        if let Some(target) = &self.plan.target {
            let figures = [run.predicted_speedup, run.predicted_low, run.predicted_high];
            optional.push(Some(csv_text(&target.name)));
            optional.extend(figures.map(|figure| figure.map(|x| x.to_string())));
        }
        optional.extend((self.plan.jobs > 1).then(|| Some(self.plan.jobs.to_string())));
        let row = (SCHEMA, values, &run, optional, command, numbers);
        let mut writer = csv::WriterBuilder::new()
            .has_headers(false)
            .from_writer(&self.file);
        writer.serialize(row).map_err(Error::writing(&self.path))?;
        writer
            .flush()
            .and_then(|()| self.file.sync_data())
            .map_err(Error::writing(&self.path))?;
        self.runs[point].insert(run.repeat, run);
        Ok(())
    }

    /// Adds empty columns. A copy takes the file's place, so a crash leaves one of them whole.
    fn widen(&mut self, names: &[String]) -> io::Result<()> {
        let path = fs::canonicalize(&self.path)?;
        let folder = path.parent().expect("a file is in a folder");
        let copy = tempfile::Builder::new().append(true).tempfile_in(folder)?;
        let mut reader = csv::ReaderBuilder::new().flexible(true).from_path(&path)?;
        let mut writer = csv::WriterBuilder::new()
            .flexible(true)
            .from_writer(copy.as_file());
        let mut header = reader.headers()?.clone();
        header.extend(names.iter().map(|name| format!("{RESULT}{name}")));
        writer.write_record(&header)?;
        for record in reader.records() {
            writer.write_record(record?.iter().chain(names.iter().map(|_| "")))?;
        }
        let written = writer.into_inner().map_err(|error| error.into_error())?;
        written.set_permissions(self.file.metadata()?.permissions())?;
        written.sync_data()?;
        // Nobody else knows of it yet, so this fails only where there are no locks.
        let _ = written.try_lock();
        let old = std::mem::replace(&mut self.file, copy.persist(&path)?);
        self.replaced.get_or_insert(old);
        Ok(())
    }
}

fn header(plan: &Plan) -> Vec<String> {
    let varied = plan.axes.iter().map(|axis| format!("vary.{}", axis.name));
    let (command, figures) = COLUMNS.split_last().expect("there are columns");
    let predicted = PREDICTED.iter().filter(|_| plan.target.is_some());
    let columns = figures
        .iter()
        .chain(predicted)
        .chain((plan.jobs > 1).then_some(&JOBS))
        .chain([command]);
    ["schema".to_owned()]
        .into_iter()
        .chain(varied)
        .chain(columns.map(|&name| name.to_owned()))
        .collect()
}

/// The results that have a column, and the runs.
fn parse(bytes: &[u8], plan: &Plan) -> Result<(Vec<String>, Runs), String> {
    let text = str::from_utf8(bytes).map_err(|_| "it is not UTF-8 text")?;
    let mut reader = csv::ReaderBuilder::new()
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes());
    let found = reader.headers().map_err(|error| error.to_string())?.clone();
    if found.get(0) != Some("schema") {
        return Err("its first line is not a sweep's header, with commas between names".to_owned());
    }
    let records: Result<Vec<_>, _> = reader.records().collect();
    let mut records = records.map_err(|error| error.to_string())?;
    records.retain(|record| record.iter().any(|cell| !cell.is_empty()));
    let at_line = |record: &StringRecord, problem: String| {
        format!(
            "line {}: {problem}",
            record.position().map_or(0, csv::Position::line)
        )
    };

    // Before the columns are compared, because another schema may have others.
    if let Some(record) = records.iter().find(|record| &record[0] != SCHEMA) {
        let problem = format!(
            "the schema is {:?}, and this version reads {SCHEMA}",
            &record[0]
        );
        return Err(at_line(record, problem));
    }
    check_kind(&found, &records, plan)?;
    let names = check_header(&found, plan)?;

    let commands = plan
        .points
        .iter()
        .map(|point| csv_text(&point.command.to_string()));
    let points: HashMap<_, _> = commands.zip(0..).collect();
    let mut runs = vec![BTreeMap::new(); plan.points.len()];
    for record in &records {
        let (point, run) = parse_row(record, &found, &names, &points)
            .map_err(|problem| at_line(record, problem))?;
        runs[point].insert(run.repeat, run);
    }
    Ok((names, runs))
}

/// Measured runs and predictions never share a file, nor do predictions for two machines, nor rates that are comparable
/// and rates that are not.
fn check_kind(header: &StringRecord, records: &[StringRecord], plan: &Plan) -> Result<(), String> {
    match (header.iter().any(|name| name == JOBS), plan.jobs) {
        (true, 1) => {
            return Err("its runs shared the machine, and this sweep has no --jobs".to_owned());
        }
        (false, 2..) => {
            return Err(
                "its runs had the machine to themselves, and this sweep has --jobs".to_owned(),
            );
        }
        _ => {}
    }
    match (
        header.iter().position(|name| name == PREDICTED[0]),
        &plan.target,
    ) {
        (None, None) => Ok(()),
        (None, Some(_)) => Err("it holds measured runs, and this sweep predicts".to_owned()),
        (Some(_), None) => Err("it holds predictions, and this sweep measures".to_owned()),
        (Some(column), Some(target)) => {
            let mut machines = records.iter().filter_map(|record| record.get(column));
            match machines.find(|&machine| machine != csv_text(&target.name)) {
                Some(other) => Err(format!(
                    "it holds predictions for {other}, not {}",
                    target.name
                )),
                None => Ok(()),
            }
        }
    }
}

/// Returns the results that have a column.
fn check_header(found: &StringRecord, plan: &Plan) -> Result<Vec<String>, String> {
    let varied: Vec<_> = found
        .iter()
        .filter_map(|name| name.strip_prefix("vary."))
        .collect();
    let expected = header(plan);
    let results = found.iter().skip(expected.len());
    let names: Option<_> = results
        .map(|name| Some(name.strip_prefix(RESULT)?.to_owned()))
        .collect();
    if !varied.iter().eq(plan.axes.iter().map(|axis| &axis.name)) {
        let varied = if varied.is_empty() {
            "nothing".to_owned()
        } else {
            varied.join(", ")
        };
        Err(format!("it holds a different sweep, which varied {varied}"))
    } else {
        let names = names.filter(|_| found.iter().take(expected.len()).eq(&expected));
        names.ok_or_else(|| {
            format!(
                "its columns are not {} and any {RESULT}NAME",
                expected.join(",")
            )
        })
    }
}

fn parse_row(
    record: &StringRecord,
    header: &StringRecord,
    names: &[String],
    points: &HashMap<String, usize>,
) -> Result<(usize, Run), String> {
    if record.len() != header.len() {
        return Err(format!(
            "there are {} cells, not {}",
            record.len(),
            header.len()
        ));
    }
    let first_result = record.len() - names.len();
    let command = &record[first_result - 1];
    let point = points.get(command).ok_or_else(|| {
        format!("it holds a different sweep, because this one does not run\n    {command}")
    })?;
    let mut run: Run = record
        .deserialize(Some(header))
        .map_err(|error| match error.kind() {
            csv::ErrorKind::Deserialize { err, .. } => match err.field().map(|at| at as usize) {
                Some(at) => format!("{} is {:?}: {}", &header[at], &record[at], err.kind()),
                None => err.to_string(),
            },
            _ => error.to_string(),
        })?;
    run.check()?;
    let cells = names.iter().zip(record.iter().skip(first_result));
    for (name, cell) in cells.filter(|(_, cell)| !cell.is_empty()) {
        let number = cell
            .parse()
            .map_err(|_| format!("{RESULT}{name} is {cell:?}, not a number"))?;
        run.numbers.push((name.clone(), number));
    }
    Ok((*point, run))
}
