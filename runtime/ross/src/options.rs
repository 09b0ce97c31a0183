//! The command line, by ROSS's rules: the model's options, then the run options, then ROSS's own.

use std::cell::RefCell;
use std::ffi::{CStr, CString, OsStr, OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nodewarp::__hosted::RunFlags;
use nodewarp::Error;
use nodewarp::clap::Arg;

use crate::c::{self, tw_optdef};
use crate::process::{self, Local, global};
use crate::symbols;

/// Run options that cannot apply to a model with its own `main`, and what to do instead.
const REFUSED: [(&str, &str); 14] = [
    ("predict", "it can run only once in a process"),
    ("balance", "its LPs cannot move"),
    ("checkpoint", "its states cannot be saved"),
    ("checkpoint-every", "its states cannot be saved"),
    ("restart", "its states cannot be saved"),
    ("branch", "its states cannot be saved"),
    ("warm-up", "it has no statistics"),
    ("trace", "its states cannot be shown"),
    ("trace-from", "its states cannot be shown"),
    ("trace-to", "its states cannot be shown"),
    ("verify", "it can run only once in a process"),
    ("ranks", "ranks are processes: use mpirun -np N"),
    ("mapping", "the model places its LPs"),
    ("sample-every", "it has no samples"),
];
/// ROSS's options that the engine takes too, and checks.
const SHARED: [&str; 4] = ["synch", "batch", "gvt-interval", "max-opt-lookahead"];

static TABLES: Local<RefCell<Vec<*const tw_optdef>>> = Local(RefCell::new(Vec::new()));

#[unsafe(no_mangle)]
extern "C" fn tw_opt_add(table: *const tw_optdef) {
    if !table.is_null() {
        TABLES.borrow_mut().push(table);
    }
}

/// An entry of a table. By ROSS's contract its texts are null or valid, and its variable is null or
/// of its kind.
#[derive(Clone, Copy)]
struct Entry(tw_optdef);

fn entries(table: *const tw_optdef) -> impl Iterator<Item = Entry> {
    // SAFETY: a table ends with an entry of kind 0.
    let all = (0..).map(move |index| Entry(unsafe { table.add(index).read() }));
    all.take_while(|entry| entry.0.type_ != 0)
}

fn of_model() -> impl Iterator<Item = Entry> {
    TABLES.borrow().clone().into_iter().flat_map(entries)
}

fn of_kernel() -> impl Iterator<Item = Entry> {
    entries((&raw const c::nw_kernel_options).cast())
}

/// # Safety
///
/// `start` must be null or a C string.
unsafe fn text(start: *const c_char) -> String {
    match start.is_null() {
        true => String::new(),
        // SAFETY: the caller's promise.
        false => unsafe { CStr::from_ptr(start) }
            .to_string_lossy()
            .into_owned(),
    }
}

impl Entry {
    fn name(self) -> String {
        // SAFETY: see the type.
        unsafe { text(self.0.name) }
    }

    fn help(self) -> String {
        // SAFETY: see the type.
        unsafe { text(self.0.help) }
    }

    fn is_group(self) -> bool {
        self.0.type_ == c::TWOPTTYPE_GROUP
    }

    fn takes_value(self) -> bool {
        !matches!(self.0.type_, c::TWOPTTYPE_FLAG | c::TWOPTTYPE_SHOWHELP)
    }

    /// With a value, any start of the name will do.
    fn answers_to(self, name: &str, has_value: bool) -> bool {
        let fits = self.name() == name || has_value && self.name().starts_with(name);
        fits && !self.is_group() && !name.is_empty()
    }

    fn value(self) -> Option<String> {
        let at = Some(self.0.value).filter(|at| !at.is_null())?;
        // SAFETY: see the type.
        unsafe {
            Some(match self.0.type_ {
                c::TWOPTTYPE_UINT => at.cast::<u32>().read_unaligned().to_string(),
                c::TWOPTTYPE_ULONG | c::TWOPTTYPE_ULONGLONG => {
                    at.cast::<u64>().read_unaligned().to_string()
                }
                c::TWOPTTYPE_STIME | c::TWOPTTYPE_DOUBLE => {
                    format!("{:.2}", at.cast::<f64>().read_unaligned())
                }
                c::TWOPTTYPE_FLAG if at.cast::<u32>().read_unaligned() == 0 => "off".into(),
                c::TWOPTTYPE_FLAG => "on".into(),
                c::TWOPTTYPE_CHAR => text(at.cast()),
                _ => return None,
            })
        }
    }

    /// The error says what was expected.
    fn set(self, value: &OsStr) -> Result<(), String> {
        // Models keep signed numbers in these too.
        let whole = |bits: u32| {
            let number = value
                .to_str()
                .and_then(|text| text.trim_start().parse::<i128>().ok());
            let number = number.filter(|number| (-1 << (bits - 1)..1 << bits).contains(number));
            number.ok_or(format!("a whole number of up to {bits} bits"))
        };
        let string = CString::new(value.as_bytes()).map_err(|_| "no NUL")?;
        let bytes = match self.0.type_ {
            c::TWOPTTYPE_FLAG => 1u32.to_ne_bytes().into(),
            c::TWOPTTYPE_UINT => (whole(32)? as u32).to_ne_bytes().into(),
            c::TWOPTTYPE_ULONG | c::TWOPTTYPE_ULONGLONG => (whole(64)? as u64).to_ne_bytes().into(),
            c::TWOPTTYPE_STIME | c::TWOPTTYPE_DOUBLE => {
                real(&string).ok_or("a number")?.to_ne_bytes().into()
            }
            c::TWOPTTYPE_CHAR => match symbols::at(self.0.value.addr()) {
                Some(variable) if variable.after <= value.len() => {
                    return Err(format!(
                        "at most {} bytes, which fill `{}`",
                        variable.after - 1,
                        variable.name
                    ));
                }
                _ => string.into_bytes_with_nul(),
            },
            kind => return Err(format!("an option of a kind that ROSS has, not {kind}")),
        };
        if !self.0.value.is_null() {
            // SAFETY: see the type. Where the program does not tell the room for a text, the user
            // must know it, as with ROSS.
            unsafe {
                (self.0.value.cast::<u8>()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
            };
        }
        Ok(())
    }
}

fn real(text: &CStr) -> Option<f64> {
    let mut end = std::ptr::null_mut();
    // SAFETY: it leaves `end` within the text.
    let (number, next) = unsafe { (libc::strtod(text.as_ptr(), &mut end), end.read()) };
    (next == 0 && !text.is_empty() && !number.is_nan()).then_some(number)
}

/// What a command line comes to, besides the variables that it has set.
#[derive(Default)]
pub(crate) struct Parsed {
    pub(crate) for_engine: Vec<OsString>,
    pub(crate) args_files: Vec<PathBuf>,
    pub(crate) wants_help: bool,
    /// The help, with the defaults that held before any option was taken.
    pub(crate) help: String,
    /// What ROSS prints as it goes.
    pub(crate) echo: String,
    is_in_file: bool,
}

impl Parsed {
    /// Returns how many of `args` it has taken. The rest are the model's.
    fn take(&mut self, args: &[OsString]) -> Result<usize, Error> {
        let mut rest = args;
        while let Some(arg) = rest.first().filter(|_| !self.wants_help) {
            let Some(option) = arg.as_bytes().strip_prefix(b"--") else {
                let arg = arg.display();
                self.echo +=
                    &format!("Warning: the options end at {arg}, which does not start with --\n");
                break;
            };
            rest = &rest[1..];
            if option.is_empty() {
                break;
            }
            let mut parts = option.splitn(2, |&byte| byte == b'=');
            let name = String::from_utf8_lossy(parts.next().unwrap_or_default());
            self.take_option(&name, parts.next().map(OsStr::from_bytes), &mut rest)?;
        }
        Ok(args.len() - rest.len())
    }

    fn take_option(
        &mut self,
        name: &str,
        value: Option<&OsStr>,
        rest: &mut &[OsString],
    ) -> Result<(), Error> {
        let mut value_if = |is_wanted: bool| match value {
            None if is_wanted => match rest.split_off_first() {
                Some(next) if !next.as_bytes().starts_with(b"--") => Ok(Some(next.clone())),
                _ => Err(Error::usage(format!("--{name} needs a value"))),
            },
            value => Ok(value.map(OsStr::to_owned)),
        };
        if let Some(entry) = of_model().find(|entry| entry.answers_to(name, value.is_some())) {
            return self.apply(entry, &value_if(entry.takes_value())?.unwrap_or_default());
        }
        let name = name.strip_prefix("run-").unwrap_or(name);
        if let Some((_, why)) = REFUSED.iter().find(|(refused, _)| *refused == name) {
            return Err(Error::usage(format!(
                "--{name} is not for a ROSS model: {why}"
            )));
        }
        let of_engine = run_options().find(|arg| arg.get_long() == Some(name));
        let exact = of_kernel().find(|entry| entry.answers_to(name, false));
        let shortened = || of_kernel().find(|entry| entry.answers_to(name, true));
        let (name, value) = match (exact, of_engine) {
            (None, Some(arg)) => (name.to_owned(), value_if(arg.get_action().takes_values())?),
            _ => {
                let Some(entry) = exact.or_else(shortened) else {
                    return Err(Error::usage(format!(
                        "there is no option --{name}\n  --help lists them"
                    )));
                };
                let value = value_if(entry.takes_value())?.unwrap_or_default();
                if !SHARED.contains(&&*entry.name()) {
                    return self.apply(entry, &value);
                }
                // The engine takes more forms of these, and names what is wrong with the others.
                let _ = entry.set(&value);
                // ROSS takes a 0 for these, which leaves the choice to the engine.
                if value == "0" && entry.name() != "max-opt-lookahead" {
                    return Ok(());
                }
                (entry.name(), Some(value))
            }
        };
        let mut arg = OsString::from(format!("--{name}"));
        arg.extend(value.into_iter().flat_map(|value| ["=".into(), value]));
        self.for_engine.push(arg);
        Ok(())
    }

    fn apply(&mut self, entry: Entry, value: &OsStr) -> Result<(), Error> {
        match entry.0.type_ {
            c::TWOPTTYPE_SHOWHELP => self.wants_help = true,
            c::TWOPTTYPE_ARGSFILE => self.take_file(value.into())?,
            _ => entry.set(value).map_err(|expected| {
                let (name, value) = (entry.name(), value.display());
                Error::usage(format!(
                    "invalid value '{value}' for --{name}: expected {expected}"
                ))
            })?,
        }
        Ok(())
    }

    /// Options apart by white space. A `#` starts a comment.
    fn take_file(&mut self, path: PathBuf) -> Result<(), Error> {
        if std::mem::replace(&mut self.is_in_file, true) {
            return Err(Error::usage("an args file cannot name another"));
        }
        let text = RunFlags::read(&path)?;
        self.echo += "Arguments passed through --args-file:\n";
        for (number, line) in (1..).zip(text.lines()) {
            let refuse = |why: String| Error::usage(format!("{}:{number}: {why}", path.display()));
            let words = line
                .split('#')
                .next()
                .unwrap_or_default()
                .split_whitespace();
            self.echo
                .extend(words.clone().flat_map(|word| [word, "\n"]));
            let words = Vec::from_iter(words.map(OsString::from));
            let taken = self
                .take(&words)
                .map_err(|error| refuse(error.to_string()))?;
            if let Some(word) = words.get(taken).filter(|_| !self.wants_help) {
                return Err(refuse(format!(
                    "expected an option, not {}",
                    word.display()
                )));
            }
        }
        self.echo.push('\n');
        self.args_files.push(path);
        self.is_in_file = false;
        Ok(())
    }
}

/// The engine's, less those that only stand for ROSS's.
fn run_options() -> impl Iterator<Item = Arg> {
    let is_refused = |arg: &Arg| REFUSED.iter().any(|(name, _)| arg.get_long() == Some(name));
    (RunFlags::all().into_iter()).filter(move |arg| !arg.is_hide_set() && !is_refused(arg))
}

/// Each of the entries on a line, with what `describe` says of it, under the titles of the groups.
fn listing(entries: impl Iterator<Item = Entry>, describe: fn(Entry) -> String) -> String {
    String::from_iter(entries.map(|entry| match entry.is_group() {
        true => format!("\n{}:\n", entry.help()),
        false => format!("  --{:<18} {}\n", entry.name(), describe(entry)),
    }))
}

fn help(program: &str) -> String {
    let listed = of_model().chain(of_kernel().filter(|entry| !entry.0.help.is_null()));
    let mut text = format!("usage: {program} [options] [-- [args]]\n");
    text += &listing(listed, |entry| match entry.value() {
        Some(value) => format!("{} (default {value})", entry.help()),
        None => entry.help(),
    });
    text += "\nRun options:\n";
    for arg in run_options().filter(|arg| arg.get_long() != Some("end")) {
        let (name, help) = (arg.get_long().unwrap_or_default(), arg.get_help().cloned());
        text += &format!("  --{name:<18} {}\n", help.unwrap_or_default());
    }
    text + "\nROSS's other options are accepted too.\n"
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_opt_settings(to: *mut c::FILE) {
    let entries = of_model().chain(of_kernel());
    let entries = entries.filter(|entry| entry.is_group() || entry.value().is_some());
    let text = listing(entries, |entry| entry.value().unwrap_or_default());
    // SAFETY: ROSS's contract.
    unsafe { process::write(to, text.trim_start_matches('\n')) };
}

/// Adds the options' values to the row of `ross.csv`.
#[unsafe(no_mangle)]
extern "C" fn tw_opt_print() {
    let values = of_model().chain(of_kernel()).filter_map(Entry::value);
    let file = global!(g_tw_csv);
    if !file.is_null() {
        // SAFETY: it is open until it is null.
        unsafe { process::write(file, String::from_iter(values.map(|value| value + ","))) };
    }
}

pub(crate) fn program(args: &[OsString]) -> String {
    let name = args.first().map(Path::new).and_then(Path::file_name);
    name.unwrap_or_default().display().to_string()
}

/// What a call of `tw_opt_parse` has left for `tw_init`.
static EARLIER: Local<RefCell<Option<Parsed>>> = Local(RefCell::new(None));

/// Takes the options off a command line. Returns all that it had, and what they come to.
///
/// # Safety
///
/// Each must be null, or point to that argument of `main`.
pub(crate) unsafe fn parse(
    count: *mut c_int,
    start: *mut *mut *mut c_char,
) -> Result<(Vec<OsString>, Parsed), Error> {
    // SAFETY: the caller's promise.
    let all = match unsafe { (count.as_ref(), start.as_ref()) } {
        // SAFETY: as above.
        (Some(&count @ 1..), Some(&start)) => unsafe {
            std::slice::from_raw_parts_mut(start, count as usize)
        },
        _ => &mut [],
    };
    // SAFETY: as above.
    let text =
        |&arg: &*mut c_char| OsStr::from_bytes(unsafe { CStr::from_ptr(arg) }.to_bytes()).into();
    let args: Vec<OsString> = all.iter().map(text).collect();
    let mut parsed = EARLIER.take().unwrap_or_default();
    parsed.help = help(&program(&args));
    if let taken @ 1.. = parsed.take(args.get(1..).unwrap_or_default())? {
        let (left, last) = (all.len() - taken, all[all.len() - 1]);
        all.copy_within(1 + taken.., 1);
        // As in ROSS, the last one stays in all places beyond. CODES reads its file from there.
        all[left..].fill(last);
        // SAFETY: as above.
        unsafe { *count = left as c_int };
    }
    Ok((args, parsed))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_opt_parse(count: *mut c_int, start: *mut *mut *mut c_char) {
    // SAFETY: ROSS's contract.
    let (text, code) = match unsafe { parse(count, start) } {
        Ok((_, parsed)) if parsed.wants_help => (parsed.help, 0),
        Ok((_, parsed)) => return drop(EARLIER.replace(Some(parsed))),
        Err(error) => (format!("error: {error}"), error.exit_code()),
    };
    process::tell_once(text.trim_end());
    std::process::exit(code.into());
}
