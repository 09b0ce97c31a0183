//! Reads a text file as people and their programs save it. All input files come through here.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use indicatif::HumanBytes;

use crate::Error;

/// Unpacks a file's bytes, given the limit on their unpacked size. It may stop one byte past the
/// limit. An error says why the file is refused.
pub(crate) type Unpack = fn(Vec<u8>, u64) -> Result<Vec<u8>, String>;

/// Describes the file if it starts like a common kind that is not text, such as an archive.
fn other_kind(bytes: &[u8]) -> Option<String> {
    let compressed = |tool| format!("compressed with {tool}\n  unpack it first");
    let archive = |kind| format!("a {kind} archive\n  take the file out of it");
    let has = |at: usize, mark: &[u8]| bytes.get(at..at + mark.len()) == Some(mark);
    Some(match bytes {
        [0x1f, 0x8b, ..] => compressed("gzip"),
        [0x1f, 0x9d, ..] => compressed("Unix compress"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => compressed("zstd"),
        [0x04, 0x22, 0x4d, 0x18, ..] => compressed("lz4"),
        [0x5d, 0, 0, ..] => compressed("lzma"),
        _ if has(0, b"BZh") && has(4, b"1AY&SY") => compressed("bzip2"),
        _ if has(0, b"\xfd7zXZ") => compressed("xz"),
        _ if has(0, b"LZIP\x01") => compressed("lzip"),
        _ if has(0, b"7z\xbc\xaf") => archive("7z"),
        _ if has(0, b"Rar!\x1a") => archive("RAR"),
        _ if has(257, b"ustar\0") || has(257, b"ustar  \0") => archive("tar"),
        _ if has(0, b"PK\x03\x04") => {
            "a zip archive or a workbook\n  unpack it, or save the sheet as CSV".into()
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an Office document\n  save the sheet as CSV".into(),
        _ => return None,
    })
}

/// Returns the text with `\n` for every kind of line end. Refuses a file of over `limit` bytes.
pub(crate) fn read(path: &Path, limit: u64) -> Result<String, Error> {
    read_packed(path, limit, |bytes, _| Ok(bytes))
}

/// The same for a file that may need unpacking. The limit holds both before and after that.
pub(crate) fn read_packed(path: &Path, limit: u64, unpack: Unpack) -> Result<String, Error> {
    let refuse = |cause: String| Error::usage(format!("{}: {cause}", path.display()));
    let unreadable = |cause| refuse(format!("cannot read: {cause}"));
    let too_large = |what| refuse(format!("{what} is over the limit of {}", HumanBytes(limit)));
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > limit {
        return Err(too_large("the file"));
    }
    // A pipe has no length, so the read is limited too.
    let mut bytes = Vec::new();
    (file.take(limit.saturating_add(1)).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(too_large("the file"));
    }
    let bytes = unpack(bytes, limit).map_err(refuse)?;
    if bytes.len() as u64 > limit {
        return Err(too_large("the unpacked file"));
    }

    if let Some(kind) = other_kind(&bytes) {
        return Err(refuse(format!("this is {kind}")));
    }
    let (encoding, text) = decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // Refuse other encodings, as a file does not show which legacy code page it is in.
    if let Some(at) = text.find([char::REPLACEMENT_CHARACTER, '\0']) {
        let line = text[..at].matches('\n').count() + 1;
        return Err(Error::usage(format!(
            "{}:{line}: this is not {encoding} text\n  save the file as UTF-8",
            path.display(),
        )));
    }
    // Concatenated files have byte-order marks inside them, and DOS programs end a file with
    // Ctrl-Z.
    Ok(text.trim_end_matches('\x1a').replace('\u{feff}', ""))
}

/// The name of the encoding, and the text without its byte order mark. U+FFFD stands for whatever is
/// not valid. With no mark, UTF-16 is known by the zero byte in its first character.
fn decode(bytes: &[u8]) -> (&'static str, Cow<'_, str>) {
    let little = |bytes| ("UTF-16LE", from_utf16(bytes, u16::from_le_bytes).into());
    let big = |bytes| ("UTF-16BE", from_utf16(bytes, u16::from_be_bytes).into());
    match bytes {
        [0xff, 0xfe, rest @ ..] => little(rest),
        [0xfe, 0xff, rest @ ..] => big(rest),
        [1..=255, 0, ..] => little(bytes),
        [0, 1..=255, ..] => big(bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => ("UTF-8", from_utf8(rest)),
    }
}

fn from_utf8(bytes: &[u8]) -> Cow<'_, str> {
    // The strict check is several times as fast on a valid file.
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

fn from_utf16(bytes: &[u8], unit: impl Fn([u8; 2]) -> u16) -> String {
    let (pairs, odd_byte) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .chain(odd_byte.iter().map(|_| char::REPLACEMENT_CHARACTER))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_encoding_is_known_with_or_without_its_mark() {
        let text = "a \u{e9}\u{1f310}\n";
        for saved in [text.to_owned(), format!("\u{feff}{text}")] {
            let utf16 = |order: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(order).collect();
            for (name, bytes) in [
                ("UTF-8", saved.as_bytes().to_vec()),
                ("UTF-16LE", utf16(u16::to_le_bytes)),
                ("UTF-16BE", utf16(u16::to_be_bytes)),
            ] {
                assert_eq!(decode(&bytes), (name, text.into()));
            }
        }
    }

    #[test]
    fn a_stray_byte_or_half_a_character_is_marked() {
        for bytes in [&b"a\xe9"[..], b"a\0b", b"a\0\x3c\xd8", b"\0a\xdf\x10"] {
            assert_eq!(decode(bytes).1, "a\u{fffd}");
        }
    }
}
