//! Prints the lines of a trace in the order of their events, on rank 0.

use std::fs::File;
use std::io::{BufWriter, Write};

use super::world::World;
use crate::console::print_line;
use crate::engine::Rank;
use crate::event::key::Key;
use crate::{Error, Options};

pub(super) struct TracePrinter {
    /// In place of standard error.
    file: Option<BufWriter<File>>,
    /// The last event that was printed. A second attempt repeats those up to it.
    last: Option<Key>,
}

impl TracePrinter {
    pub(super) fn new(options: &Options, is_root: bool) -> Result<Self, Error> {
        let file = options
            .trace_file
            .as_ref()
            .filter(|_| is_root)
            .map(File::create)
            .transpose();
        let file = file.map_err(|cause| Error::failed(format!("cannot keep a trace: {cause}")))?;
        Ok(Self {
            file: file.map(BufWriter::new),
            last: None,
        })
    }

    /// All ranks must call this after the same GVT round.
    pub(super) fn print(&mut self, rank: &mut Rank, world: &dyn World) {
        world.confer(&rank.take_trace(), |all| {
            let mut lines = all.concat();
            lines.sort_unstable();
            for (key, line) in lines {
                if self.last < Some(key) {
                    self.last = Some(key);
                    match &mut self.file {
                        // Only `verify` asks for a file, to add to an error that it has anyway.
                        Some(file) => drop(writeln!(file, "{line}")),
                        None => print_line(format_args!("trace: {line}")),
                    }
                }
            }
        });
    }
}
