//! Keeps a run's outputs off each other and off its inputs, however their paths are spelt.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::output::tables::Destination;
use crate::{Error, Options};

/// The most symbolic links that Linux follows in one path.
const MOST_LINKS: usize = 40;

/// Where writing to a path would put the bytes.
#[derive(PartialEq)]
struct Place {
    /// Those of the file, or of its folder if the file does not exist yet.
    device_and_inode: (u64, u64),
    new_name: Option<OsString>,
}

impl Place {
    /// `None` for a pipe or a device, which holds nothing to lose, and for a path that cannot be
    /// opened anyway.
    fn of(path: &Path) -> Option<Self> {
        let place = |found: fs::Metadata, new_name| Self {
            device_and_inode: (found.dev(), found.ino()),
            new_name,
        };
        if let Ok(file) = fs::metadata(path) {
            return file.is_file().then(|| place(file, None));
        }
        let mut path = Path::new(".").join(path);
        // Writing through a dangling link makes its target.
        for _ in 0..MOST_LINKS {
            let folder = path.parent()?;
            let Ok(target) = fs::read_link(&path) else {
                let name = path.file_name()?.to_owned();
                return Some(place(fs::metadata(folder).ok()?, Some(name)));
            };
            path = folder.join(target);
        }
        None
    }
}

/// The files that a run writes, each with its option.
pub(crate) struct Outputs(Vec<(&'static str, PathBuf)>);

impl Outputs {
    /// `tables` are the model's, or none while it is not yet built.
    pub(crate) fn of(options: &Options, tables: &[String]) -> Self {
        let rows = (options.output.iter()).flat_map(|path| Destination::of(path).paths(tables));
        let rows = rows.map(|path| ("--output", path));
        let report = options.report.clone().map(|path| ("--report", path));
        let stats = options.stats.clone().map(|path| ("--stats", path));
        Self(rows.chain(report).chain(stats).collect())
    }

    pub(crate) fn require_distinct(&self) -> Result<(), Error> {
        for (index, (option, path)) in self.0.iter().enumerate() {
            let place = Place::of(path);
            for (earlier, other) in &self.0[..index] {
                if path == other || place.is_some() && place == Place::of(other) {
                    return Err(Error::usage(format!(
                        "{earlier} {} and {option} {} are one file\n  \
                         --output, --report and --stats must be different files",
                        other.display(),
                        path.display(),
                    )));
                }
            }
        }
        Ok(())
    }

    /// Refuses an output that is one of `files`, each of which is `what`.
    pub(crate) fn protect(
        &self,
        what: &str,
        files: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<(), Error> {
        let places = self
            .0
            .iter()
            .filter_map(|output| Some((output, Place::of(&output.1)?)));
        let places = Vec::from_iter(places);
        for file in files {
            let place = Place::of(file.as_ref());
            if let Some(((option, path), _)) =
                places.iter().find(|(_, its)| Some(its) == place.as_ref())
            {
                return Err(Error::usage(format!(
                    "{option} {} would overwrite {what} {}\n  give {option} another file",
                    path.display(),
                    file.as_ref().display(),
                )));
            }
        }
        Ok(())
    }
}
