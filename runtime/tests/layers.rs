//! Each folder of the library uses only those below it.

use std::fs;
use std::path::Path;

/// From the bottom up, as `docs/architecture.md` lists them.
const LAYERS: &str = "console backtrace error text clock data tuning event random placement links gvt route output options \
    kernel model hosted engine report checkpoint launch predict run verify cli cluster";

fn code_of(path: &Path) -> String {
    if let Ok(entries) = fs::read_dir(path) {
        return entries
            .map(|entry| code_of(&entry.unwrap().path()))
            .collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.flat_map(|line| [line, "\n"]).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

#[test]
fn no_folder_uses_one_above_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = code_of(&source.join("lib.rs"));
    let height = |layer: &str| words(LAYERS).position(|listed| listed == layer);
    // A name at the root is a folder, or something that the root exports from one.
    let home = |name: &str| {
        let mut exports = root
            .split("pub use ")
            .skip(1)
            .map(|rest| rest.split(';').next().unwrap());
        let exported = || exports.find(|path| words(path).any(|word| word == name));
        height(name).or_else(|| height(words({ exported }()?).next()?))
    };
    for entry in fs::read_dir(&source).unwrap() {
        let path = entry.unwrap().path();
        let layer = path.file_stem().unwrap().to_str().unwrap();
        if layer == "lib" {
            continue;
        }
        let own = height(layer).unwrap_or_else(|| panic!("{layer} is not among the layers"));
        for rest in code_of(&path).split("crate::").skip(1) {
            let count = rest
                .strip_prefix('{')
                .map_or(1, |list| words(list.split('}').next().unwrap()).count());
            for name in words(rest).take(count) {
                assert!(
                    home(name).is_none_or(|used| used <= own),
                    "{layer} uses {name}"
                );
            }
        }
    }
}
