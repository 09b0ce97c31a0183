//! From a file's bytes to those of its text. Data sets are published with gzip, bzip2 and xz.

use std::io::{ErrorKind, Read};

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;

const EXTENSIONS: [&str; 5] = ["gz", "gzip", "bz2", "bzip2", "xz"];
/// BRITE's lines above its nodes are within this many bytes.
const MOST_BRITE_HEADER: usize = 4096;

/// What a compressed file holds, up to one byte past `limit`, or else the file's own bytes. The
/// contents tell which it is, and compressed files that were joined are read to the last.
pub fn unpack(file: Vec<u8>, limit: u64) -> Result<Vec<u8>, String> {
    let bytes = &file[..];
    let is_bzip2_block = |rest: &[u8]| rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE8P");
    let mut text = match bytes {
        [0x1f, 0x8b, ..] => decode("gzip", MultiGzDecoder::new(bytes), limit)?,
        [b'B', b'Z', b'h', _, rest @ ..] if is_bzip2_block(rest) => {
            decode("bzip2", MultiBzDecoder::new(bytes), limit)?
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => decode("xz", XzReader::new(bytes, true), limit)?,
        _ => file,
    };
    blank_brites_nuls(&mut text);
    Ok(text)
}

fn decode(tool: &str, decoder: impl Read, limit: u64) -> Result<Vec<u8>, String> {
    let mut text = Vec::new();
    let outcome = decoder.take(limit.saturating_add(1)).read_to_end(&mut text);
    outcome.map(|_| text).map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::UnexpectedEof => "cut short".into(),
            _ => format!("damaged: {error}"),
        };
        format!("the file is compressed with {tool}, and is {cause}\n  fetch or compress it again")
    })
}

/// BRITE's C++ generator ends its `Model` lines with a NUL, which no other text may have.
fn blank_brites_nuls(text: &mut [u8]) {
    let head = &text[..text.len().min(MOST_BRITE_HEADER)];
    let find =
        |word: &[u8]| (head.windows(word.len())).position(|its| its.eq_ignore_ascii_case(word));
    if let (Some(model), Some(nodes)) = (find(b"Model ("), find(b"Nodes:")) {
        let header = text[model.min(nodes)..nodes].iter_mut();
        header
            .filter(|byte| **byte == 0)
            .for_each(|nul| *nul = b' ');
    }
}

/// The name of the file inside: `x.gml` for `x.gml.gz`. `name` is in lower case.
pub(crate) fn inner_name(name: &str) -> &str {
    match name.rsplit_once('.') {
        Some((inner, extension)) if EXTENSIONS.contains(&extension) => inner,
        _ => name,
    }
}
