//! Writes a file whole.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::Path;

use crate::error::{Error, Result};

/// Returns once `contents` are on disk, as some errors show only then.
pub(crate) fn save(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let saved = File::create(path).and_then(|mut file| {
        file.write_all(contents.as_ref())?;
        match file.sync_data() {
            // It is a pipe or a device.
            Err(cause) if cause.kind() == ErrorKind::InvalidInput => Ok(()),
            synced => synced,
        }
    });
    saved.map_err(Error::writing(path))
}
