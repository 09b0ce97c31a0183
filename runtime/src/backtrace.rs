//! The model's own part of a backtrace, for the text of an error.

use std::backtrace::{Backtrace, BacktraceStatus};

pub(crate) const BACKTRACE: &str = "\n  backtrace:";

/// If `RUST_BACKTRACE` asks for it: the model's calls that have led here, as further lines of an error.
#[cold]
pub(crate) fn backtrace() -> String {
    let backtrace = Backtrace::capture();
    if backtrace.status() != BacktraceStatus::Captured {
        return String::new();
    }
    match models_calls(&backtrace.to_string()) {
        calls if calls.is_empty() => format!(
            "{BACKTRACE} the compiler has inlined the model's calls; a build with debug information shows them"
        ),
        calls => format!("{BACKTRACE}{calls}"),
    }
}

/// A build without debug information gives no place. One with only line tables gives a function's
/// name without its crate and modules. So either may have to tell whose a frame is.
struct Frame<'a> {
    function: &'a str,
    place: Option<&'a str>,
}

impl Frame<'_> {
    /// Whether the function is in this library's `module`, or in any if that is empty.
    fn is_in(&self, module: &str) -> bool {
        let folder = file!().trim_end_matches("backtrace.rs");
        self.has_path(&format!("nodewarp::{}", module.replace('/', "::")))
            || self.has_place(&format!("{folder}{module}"))
    }

    fn is_standard(&self) -> bool {
        let is_of = |name| {
            self.has_path(&format!("{name}::")) || self.has_place(&format!("/library/{name}/src/"))
        };
        ["std", "core", "alloc"].into_iter().any(is_of) || self.has_path("__rust")
    }

    fn has_path(&self, start: &str) -> bool {
        self.function.trim_start_matches('<').starts_with(start)
    }

    fn has_place(&self, part: &str) -> bool {
        self.place.is_some_and(|place| place.contains(part))
    }
}

/// A line for each of the model's frames in a backtrace's `text`, up to the engine's call to it.
fn models_calls(text: &str) -> String {
    // A frame is a numbered line with its function, and perhaps a further line with its place.
    let mut frames = Vec::<Frame>::new();
    for line in text.lines().map(str::trim) {
        match (line.split_once(": "), frames.last_mut()) {
            (Some((number, function)), _) if number.parse::<u32>().is_ok() => frames.push(Frame {
                function,
                place: None,
            }),
            (_, Some(frame)) => frame.place = Some(line),
            (_, None) => {}
        }
    }
    (frames.iter())
        .take_while(|frame| !frame.is_in("engine/") || frame.is_in("engine/panics"))
        .filter(|frame| !frame.is_in("") && !frame.is_standard())
        .map(|frame| match frame.place {
            Some(place) => format!("\n    {}, {place}", frame.function),
            None => format!("\n    {}", frame.function),
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_models_frames_are_kept_with_any_debug_information() {
        let library = format!("/checkout/{}", file!().trim_end_matches("/backtrace.rs"));
        let frames = [
            (
                "nodewarp::engine::panics::Silence::",
                "new",
                "LIB/engine/panics.rs",
            ),
            (
                "core::panicking::",
                "panic_fmt",
                "/rustc/1a/library/core/src/panicking.rs",
            ),
            (
                "nodewarp::random::Rng::",
                "exponential",
                "LIB/random/mod.rs",
            ),
            ("wards::engine::", "admit", "./src/engine/mod.rs"),
            (
                "<wards::Wards as nodewarp::model::Model>::",
                "forward",
                "./src/main.rs",
            ),
            (
                "nodewarp::engine::lps::",
                "execute<wards::Wards>",
                "LIB/engine/lps/process.rs",
            ),
            ("wards::", "main", "./src/main.rs"),
        ];
        let calls = |has_paths: bool, has_places: bool| {
            let frame = |(number, (path, name, file)): (usize, (&str, &str, &str))| {
                let path = if has_paths { path } else { "" };
                let place = format!("      at {}:7:1\n", file.replace("LIB", &library));
                format!(
                    "  {number}: {path}{name}\n{}",
                    if has_places { &place } else { "" }
                )
            };
            models_calls(&String::from_iter(
                frames.into_iter().enumerate().map(frame),
            ))
        };
        assert_eq!(
            calls(true, false),
            "\n    wards::engine::admit\n    <wards::Wards as nodewarp::model::Model>::forward"
        );
        assert_eq!(
            calls(false, true),
            "\n    admit, at ./src/engine/mod.rs:7:1\n    forward, at ./src/main.rs:7:1"
        );
        assert_eq!(calls(true, true).lines().count(), 3);
    }
}
