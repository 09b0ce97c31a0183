//! Compressed files are read whole, or refused. The samples were made by gzip, bzip2 and xz.

use nodewarp_topology::{Format, unpack};

use crate::{read, spell};

const PLAIN: &[u8] = b"a b 1.5 10\nb c 2 2.5\nc d 0.25 40\n";
const PACKED: [(&str, &[u8]); 3] = [
    ("gzip", include_bytes!("../packed/links.txt.gz")),
    ("bzip2", include_bytes!("../packed/links.txt.bz2")),
    ("xz", include_bytes!("../packed/links.txt.xz")),
];
/// So many bytes tell any of them from text.
const SIGNATURE: usize = 10;

#[test]
fn files_that_were_joined_are_read_to_the_last() {
    for (tool, file) in PACKED {
        for members in [1, 3] {
            let text = unpack(file.repeat(members), 1000);
            assert_eq!(text, Ok(PLAIN.repeat(members)), "{tool}");
        }
    }
}

#[test]
fn unpacking_stops_one_byte_past_the_limit() {
    for (tool, file) in PACKED {
        assert_eq!(unpack(file.repeat(100), 50).unwrap().len(), 51, "{tool}");
    }
}

#[test]
fn a_file_that_is_cut_short_anywhere_is_refused() {
    for (tool, file) in PACKED {
        let two = file.repeat(2);
        for length in (SIGNATURE..two.len()).filter(|&length| length != file.len()) {
            let error = unpack(two[..length].into(), 1000).expect_err(&format!("{tool} {length}"));
            assert!(error.contains(tool), "{error}");
        }
        let error = unpack(file[..file.len() - 1].into(), 1000).unwrap_err();
        assert!(error.contains("cut short"), "{error}");
    }
}

#[test]
fn damage_never_gives_another_text() {
    for (tool, file) in PACKED {
        for bit in 8 * SIGNATURE..8 * file.len() {
            let mut damaged = file.to_vec();
            damaged[bit / 8] ^= 1 << (bit % 8);
            match unpack(damaged, 1 << 20) {
                Ok(text) => assert_eq!(text, PLAIN, "{tool} {bit}"),
                Err(error) => assert!(error.contains(tool), "{error}"),
            }
        }
        assert!(
            unpack([file, b"d e 1 1\ne f 1 1\n"].concat(), 1000).is_err(),
            "{tool}"
        );
    }
}

#[test]
fn the_name_inside_tells_the_format() {
    for name in ["x.intra", "x.intra.gz", "X.INTRA.BZ2", "x.intra.xz"] {
        assert_eq!(read(name, "a b 2").unwrap().format, Format::Rocketfuel);
    }
    let error = read("x.gml.gz", "just some words in a file").unwrap_err();
    assert!(error.contains("no GML"), "{error}");
}

#[test]
fn only_brites_model_lines_may_have_a_nul() {
    let file = include_bytes!("../packed/nul.brite");
    assert!(file.contains(&0));
    let text = String::from_utf8(unpack(file.into(), 1000).unwrap()).unwrap();
    assert!(!text.contains('\0'));
    let network = read("x", &text).unwrap();
    assert_eq!(spell(&network), "0-1 1330000ns 0.01G, 1-2 2140000ns 0.01G");
    let padded = unpack([&file[..], b"\0"].concat(), 1000).unwrap();
    assert_eq!(padded.last(), Some(&0));
}
