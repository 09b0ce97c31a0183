//! Makes a straggler certain: its sender waits until the receiver has run ahead without it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub(crate) struct Gate {
    /// The straggler is held back until this file shows that LP 0 ran without it.
    #[arg(long)]
    marker: Option<PathBuf>,
}

impl Gate {
    pub(crate) fn wait(&self) {
        let start = Instant::now();
        while self.marker.as_ref().is_some_and(|marker| !marker.exists()) {
            assert!(
                start.elapsed() < Duration::from_secs(60),
                "nothing ran ahead"
            );
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    pub(crate) fn open(&self) {
        if let Some(marker) = &self.marker {
            std::fs::write(marker, "").unwrap();
        }
    }
}
