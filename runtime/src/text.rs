//! Reads a text file as people and their programs save it. All input files come through here.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use indicatif::HumanBytes;

use crate::Error;

/// How such a file starts, and what to say of it.
const NOT_TEXT: [(&[u8], &str); 6] = [
    (b"\x1f\x8b", "compressed with gzip\n  unpack it first"),
    (b"BZh91AY&SY", "compressed with bzip2\n  unpack it first"),
    (b"\xfd7zXZ", "compressed with xz\n  unpack it first"),
    (
        b"\x28\xb5\x2f\xfd",
        "compressed with zstd\n  unpack it first",
    ),
    (
        b"PK\x03\x04",
        "a zip archive or a workbook\n  unpack it, or save the sheet as CSV",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "an Office document\n  save the sheet as CSV",
    ),
];

/// Returns the text with `\n` for every kind of line end. Refuses a file of over `limit` bytes.
pub(crate) fn read(path: &Path, limit: u64) -> Result<String, Error> {
    let refuse = |cause: String| Error::usage(format!("{}: {cause}", path.display()));
    let unreadable = |cause| refuse(format!("cannot read: {cause}"));
    let too_large = || {
        refuse(format!(
            "the file is over the limit of {}",
            HumanBytes(limit)
        ))
    };
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > limit {
        return Err(too_large());
    }
    // A pipe has no length, so the read is limited too.
    let mut bytes = Vec::new();
    (file.take(limit.saturating_add(1)).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }

    if let Some((_, kind)) = NOT_TEXT.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(refuse(format!("this is {kind}")));
    }
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // Which legacy code page a file is in cannot be told from it.
    if let Some(at) = text.find([char::REPLACEMENT_CHARACTER, '\0']) {
        let line = text[..at].matches('\n').count() + 1;
        return Err(Error::usage(format!(
            "{}:{line}: this is not {} text\n  save the file as UTF-8",
            path.display(),
            encoding.name(),
        )));
    }
    // Files that were joined have marks inside them, and DOS programs end a file with Ctrl-Z.
    Ok(text.trim_end_matches('\x1a').replace('\u{feff}', ""))
}
