//! `--synch=6` and `--synch=4`: whether reverse handlers restore the states.

use std::cell::RefCell;
use std::ffi::c_void;

use nodewarp::Context;

use crate::c::{self, crv_checkpointer, tw_lp, tw_lptype};
use crate::events::{self, Byte, Event, state_of};
use crate::model::Ross;
use crate::process::{self, Local};
use crate::sends::{OUTBOX, refuse};
use crate::symbols;

const MOST_RANGES: usize = 8;
const MOST_BYTES_SHOWN: usize = 64;

/// A model may fill one in after it has added it.
static CHECKPOINTERS: Local<RefCell<Vec<*const crv_checkpointer>>> =
    Local(RefCell::new(Vec::new()));
/// The types whose miscounted draws have been named.
static MISCOUNTERS: Local<RefCell<Vec<*mut tw_lptype>>> = Local(RefCell::new(Vec::new()));

#[unsafe(no_mangle)]
extern "C" fn crv_add_custom_state_checkpoint(checkpointer: *const crv_checkpointer) {
    CHECKPOINTERS.borrow_mut().push(checkpointer);
}

/// An LP's state at some moment.
pub(crate) struct Checkpoint {
    lp: *mut tw_lp,
    bytes: Vec<u8>,
    /// All `None` if the model has none for this type.
    custom: crv_checkpointer,
    /// What `custom` works on, aligned for any type.
    storage: Vec<u128>,
}

impl Checkpoint {
    /// # Safety
    ///
    /// `lp` must be an LP whose `init` has run.
    pub(crate) unsafe fn of(lp: *mut tw_lp) -> Self {
        // SAFETY: the caller's promise, and ROSS's contract. The storage is as long as it asks.
        unsafe {
            let mut all = CHECKPOINTERS
                .borrow()
                .clone()
                .into_iter()
                .map(|custom| *custom);
            let custom =
                (all.find(|custom| custom.lptype == (*lp).type_)).unwrap_or(std::mem::zeroed());
            let bytes = state_of(lp, (*(*lp).type_).state_sz).to_vec();
            let mut storage = vec![0u128; custom.sz_storage.max(bytes.len()).div_ceil(16)];
            let start = storage.as_mut_ptr().cast::<u8>();
            match custom.save_lp {
                Some(save) => save(start.cast(), (*lp).cur_state),
                None => start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()),
            }
            Self {
                lp,
                bytes,
                custom,
                storage,
            }
        }
    }

    fn storage(&mut self) -> *mut c_void {
        self.storage.as_mut_ptr().cast()
    }

    /// How the state now differs, in lines that each start with a line end.
    pub(crate) fn difference(&mut self) -> Option<String> {
        // SAFETY: ROSS's contract.
        let is_same = unsafe {
            match self.custom.check_lps {
                Some(is_same) => is_same(self.storage(), (*self.lp).cur_state),
                None => *state_of(self.lp, self.bytes.len()) == *self.bytes,
            }
        };
        if is_same {
            return None;
        }
        // SAFETY: ROSS's contract.
        let now = unsafe { state_of(self.lp, self.bytes.len()) };
        let differing = Vec::from_iter((0..now.len()).filter(|&at| now[at] != self.bytes[at]));
        let ranges = Vec::from_iter(differing.chunk_by(|a, b| a + 1 == *b));
        let mut text = String::from_iter(ranges.iter().take(MOST_RANGES).map(|range| {
            let (first, last) = (range[0], range[range.len() - 1]);
            let (was, is) = (hex(&self.bytes[first..=last]), hex(&now[first..=last]));
            match range.len() {
                1 => format!("\n  byte {first} of the state was {was}, and is {is}"),
                _ => format!("\n  bytes {first} to {last} of the state were {was}, and are {is}"),
            }
        }));
        if ranges.len() > MOST_RANGES {
            text += &format!(
                "\n  {} of its {} bytes differ in all",
                differing.len(),
                now.len()
            );
        }
        if self.custom.check_lps.is_some() {
            text += "\n  the model's own `check_lps` says that the states differ";
        }
        Some(text)
    }

    /// Has the model print both states and the event, if it can.
    fn show(&mut self, event: Event) {
        let custom = self.custom;
        // SAFETY: ROSS's contract.
        unsafe {
            let state = (*self.lp).cur_state;
            if let Some(print) = custom.print_checkpoint {
                print(c::stderr, c"was: ".as_ptr(), self.storage());
            }
            if let Some(print) = custom.print_lp {
                print(c::stderr, c"is: ".as_ptr(), state);
            }
            if let Some(print) = custom.print_event {
                print(
                    c::stderr,
                    c"event: ".as_ptr(),
                    state,
                    event.message().cast(),
                );
            }
        }
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        if let Some(clean) = self.custom.clean_lp {
            // SAFETY: ROSS's contract.
            unsafe { clean(self.storage()) };
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    let shown = bytes
        .iter()
        .take(MOST_BYTES_SHOWN)
        .map(|byte| format!("{byte:02x}"));
    let rest = (bytes.len() > MOST_BYTES_SHOWN).then(|| "...".into());
    Vec::from_iter(shown.chain(rest)).join(" ")
}

/// The LP's type, by the names that the program has for it and its handlers.
///
/// # Safety
///
/// `lp` must be an LP.
pub(crate) unsafe fn type_name(lp: *mut tw_lp) -> String {
    // SAFETY: the caller's promise.
    let (address, kind, table) = unsafe { ((*lp).type_.addr(), *(*lp).type_, c::g_tw_lp_types) };
    let size = size_of::<tw_lptype>();
    let distance = address.wrapping_sub(table.addr());
    let mut name = match symbols::at(address) {
        Some(symbol) if symbol.before + symbol.after == size => format!("`{}`", symbol.name),
        Some(symbol) => format!("`{}[{}]`", symbol.name, symbol.before / size),
        None if distance < size << 10 && distance % size == 0 => {
            format!("`g_tw_lp_types[{}]`", distance / size)
        }
        None => format!("at {address:#x}"),
    };
    for (role, handler) in [("event", kind.event), ("reverse", kind.revent)] {
        if let Some(symbol) = handler.and_then(|handler| symbols::at(handler as usize)) {
            name += &format!(", {role} handler `{}`", symbol.name);
        }
    }
    name
}

#[cold]
pub(crate) fn lacks_handler(event: Event) -> String {
    let lacks = match event.lp_type().event {
        None => "event handler",
        Some(_) => "reverse handler, which this mode needs; --synch=1 and 2 do not",
    };
    // SAFETY: an event's LP is one.
    format!("it has no {lacks}\n  LP type: {}", unsafe {
        type_name(event.lp())
    })
}

fn draws(event: Event) -> Vec<u64> {
    // SAFETY: the LP has that many streams.
    unsafe {
        let streams = 0..(*event.lp()).nw_streams as usize;
        Vec::from_iter(streams.map(|index| (*(*event.lp()).rng.add(index)).count))
    }
}

/// The streams are restored anyway, so this is no error. It would be one in ROSS.
fn warn_of_miscount(event: Event, before: &[u64]) {
    let excess = before
        .iter()
        .zip(draws(event))
        .map(|(was, is)| is.wrapping_sub(*was) as i64);
    let Some((stream, excess)) = excess.enumerate().find(|(_, excess)| *excess != 0) else {
        return;
    };
    // SAFETY: an event's LP is one.
    let kind = unsafe { (*event.lp()).type_ };
    if MISCOUNTERS.borrow().contains(&kind) {
        return;
    }
    MISCOUNTERS.borrow_mut().push(kind);
    let (header, amount) = (event.header(), if excess > 0 { "few" } else { "many" });
    process::tell(format_args!(
        "warning: LP {} at time {} reverses {} too {amount} draws of stream {stream}, which does no harm here\n  LP type: {}",
        header.dest_lpid,
        header.recv_ts,
        excess.unsigned_abs(),
        // SAFETY: as above.
        unsafe { type_name(event.lp()) }
    ));
}

/// As [`Event::forward`], but forwards, backwards and forwards again. A difference fails the event.
#[inline(never)]
pub(crate) fn forward(model: &Ross, event: Event, ctx: &mut Context<Ross>) {
    // SAFETY: an event's LP is one. The message began as zeros, and only C has written to it.
    let (checkpoint, message) = unsafe {
        let message = std::slice::from_raw_parts(event.message(), model.message_bytes).to_vec();
        (|| Checkpoint::of(event.lp()), message)
    };
    let (mut before, drawn, mut saved) = (
        checkpoint(),
        draws(event),
        vec![Byte::uninit(); model.saved_bytes],
    );
    // SAFETY: as above.
    let marks = unsafe { (*event.lp()).nw };
    event.save(model, &mut saved);
    event.forward(model, ctx);
    if OUTBOX.has_failed() {
        return;
    }
    let (mut after, sends, header) = (checkpoint(), OUTBOX.describe(), event.header());
    let fail = |what: &str, difference: String| {
        // SAFETY: the bits fill a word, and an event's LP is one.
        let (bits, kind) = unsafe {
            (
                std::mem::transmute::<c::tw_bf, u32>(header.cv),
                type_name(event.lp()),
            )
        };
        let set = (0..32).filter(|bit| bits >> bit & 1 == 1);
        let bits = Vec::from_iter(set.map(|bit| format!("c{bit}"))).join(" ");
        refuse(Some(format!(
            "{what}\n  LP type: {kind}\n  event: from LP {} at time {} to LP {}, bits [{bits}], message {}{difference}",
            header.send_lp,
            header.send_ts,
            header.dest_lpid,
            hex(&message)
        )));
    };

    event.restore_after(model, &mut saved, || {
        event.reverse(events::take_delta());
        warn_of_miscount(event, &drawn);
    });
    OUTBOX.discard(ctx);
    model.hook.take_change();
    // SAFETY: as above.
    unsafe { (*event.lp()).nw = marks };
    if let Some(difference) = before.difference() {
        before.show(event);
        fail("its reverse handler does not restore its state", difference);
        return;
    }
    drop(before);

    event.forward(model, ctx);
    if OUTBOX.has_failed() {
        return;
    }
    let (again, not_repeated) = (
        OUTBOX.describe(),
        "its event does not do the same when run again",
    );
    if let Some(difference) = after.difference() {
        after.show(event);
        fail(not_repeated, difference);
    } else if again != sends {
        fail(
            not_repeated,
            format!("\n  its sends, as LP and time, were {sends:?}, and are {again:?}"),
        );
    }
}
