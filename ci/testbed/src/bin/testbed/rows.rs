//! A model with awkward records and figures.

use std::path::PathBuf;

use clap::ValueEnum;
use nodewarp::serde_json::{Value, json};
use nodewarp::{Context, Model, Tally};

const LPS: u64 = 24;
const LAST_ROW: u64 = 49;
const TAKE_OFF: u64 = 1 << 40;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Shape {
    /// The last LPs, which emit first, have other fields than the rest.
    Mixed,
    /// A field is left out when it is empty.
    Optional,
    /// Lists of many lengths.
    Lists,
    /// After its first row, LP 20 has a field that is a list.
    Nested,
    /// A row that takes several packets, with a name and a text like formulas.
    Long,
}

#[derive(clap::Args)]
pub(crate) struct Rows {
    #[arg(long, value_enum, default_value_t = Shape::Mixed)]
    shape: Shape,
    /// The results are the model's own, not the tally's.
    #[arg(long)]
    rename: bool,
    /// LP 0 takes off too early, makes this file and panics, so that the run starts again.
    #[arg(long)]
    marker: Option<PathBuf>,
}

#[derive(serde::Serialize)]
#[serde(untagged)]
pub(crate) enum Row {
    Host {
        time: u64,
        host: u64,
    },
    Switch {
        switch: u64,
        time: u64,
    },
    Optional {
        #[serde(skip_serializing_if = "Option::is_none")]
        loss: Option<f64>,
        host: u64,
    },
    List(Vec<u64>),
    Nested {
        time: u64,
        bins: [u8; 2],
    },
    Long {
        #[serde(rename = "=name")]
        text: String,
        change: i64,
    },
}

#[derive(Clone, Copy, Debug, nodewarp::Message)]
pub(crate) enum Note {
    Tick,
    Pass,
    /// The last LP holds the clearance back, until GVT has passed the rows and the marker is there.
    Hold,
    Clearance,
    TakeOff,
}

impl Rows {
    fn row(&self, lp: u64, time: u64) -> Row {
        match self.shape {
            Shape::Mixed if lp >= LPS / 2 => Row::Switch { switch: lp, time },
            Shape::Optional => Row::Optional {
                loss: (lp >= LPS / 2).then_some(0.5),
                host: lp,
            },
            Shape::Lists => Row::List(vec![time; 1 + lp as usize]),
            Shape::Nested if lp == 20 && time > 9 => Row::Nested { time, bins: [1, 2] },
            Shape::Long => Row::Long {
                text: "=1".repeat(1 + 9000 * usize::from(time == 30)),
                change: -1,
            },
            _ => Row::Host { time, host: lp },
        }
    }
}

impl Model for Rows {
    type Time = u64;
    type Message = Note;
    /// Whether it has its clearance.
    type State = bool;
    type Undo = bool;
    type Record = Row;

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn init(&self, ctx: &mut Context<Self>) -> bool {
        ctx.send(ctx.lp(), LPS - ctx.lp(), Note::Tick);
        if self.marker.is_some() && ctx.lp() == 0 {
            ctx.send(0, TAKE_OFF, Note::TakeOff);
            ctx.send(LPS - 1, LAST_ROW, Note::Hold);
        }
        false
    }

    fn forward(&self, cleared: &mut bool, note: &Note, ctx: &mut Context<Self>) -> bool {
        let (lp, time, before) = (ctx.lp(), ctx.now(), *cleared);
        match (note, &self.marker) {
            (Note::Tick, _) if time <= LAST_ROW => {
                ctx.emit(self.row(lp, time));
                ctx.send(lp, 1, Note::Tick);
                ctx.send((lp + LPS / 2) % LPS, 1, Note::Pass);
            }
            (Note::Hold, Some(marker)) if time < 5000 || !marker.exists() => {
                ctx.send(lp, 1, Note::Hold)
            }
            (Note::Hold, _) => ctx.send(0, 1, Note::Clearance),
            (Note::Clearance, _) => *cleared = true,
            (Note::TakeOff, Some(marker)) if !*cleared => {
                std::fs::write(marker, "").unwrap();
                panic!("it has no clearance");
            }
            _ => {}
        }
        before
    }

    fn reverse(&self, cleared: &mut bool, _: &Note, before: bool) {
        *cleared = before;
    }

    fn finish(&self, lp: u64, _: &bool, _: u64, tally: &mut Tally) {
        let wait = if lp == 17 { -f64::NAN } else { lp as f64 };
        tally.add_min("wait", wait);
        tally.add_max("wait", wait);
        tally.add_max("longest", f64::INFINITY);
        tally.add_top("worst", 2, &lp.to_string(), wait);
        tally.add_count("lps", 1);
    }

    fn results(&self, tally: &Tally, _: u64) -> Value {
        match self.rename {
            true => json!({ "peak": tally.max("longest") }),
            false => tally.to_json(),
        }
    }
}
