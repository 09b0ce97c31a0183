//! The signatures and traits of `nodewarp-shmpool`, and what its functions give.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use std::fmt::Debug;
use std::hash::Hash;
use std::io;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering};

use nodewarp_shmpool::{
    Address, Delivery, Error, Group, Layout, LockCounts, Plain, Pool, Port, SharedWords, Slot,
    Ticket,
};

use crate::Auto;

fn traits<T: Plain, Any, const N: usize>() {
    has!(Address: Auto + Copy + Debug + Eq + Hash);
    has!(Error: Send + Sync + Unpin + std::error::Error);
    has!(Layout: Auto + Copy + Debug + Hash);
    has!(LockCounts: Auto + Copy + Debug + Default + Eq);
    has!(Pool<Any>: Auto);
    has!(Port<'_, T>: Send + Sync + Unpin);
    has!(SharedWords: Auto + AsRef<[AtomicU64]>);
    has!(Ticket: Auto + Debug);
    has!(Slot<'_, u8>: Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe);
    has!(Delivery<'_, u8>: Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe);
    has!(T: Send + 'static);
    has!([T; N]: Plain);
    macro_rules! plain {
        ($($type:ty)*) => {$(has!($type: Plain);)*};
    }
    plain!(() bool char f32 f64 u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
}

fn signatures<'p, T: Plain, Any: 'p, G: Group, Visit: FnMut(Delivery<'p, T>)>() {
    let _: fn(usize, usize) -> Layout = Layout::new;
    let _: fn(Layout) -> Result<Pool<T>, Error> = Pool::for_threads;
    let _: fn(Layout, &mut G) -> Result<Pool<T>, Error> = Pool::join;
    let _: fn(&Pool<T>, usize) -> Result<Port<'_, T>, Error> = Pool::port;
    let _: fn(&Pool<T>) -> Range<usize> = Pool::addresses;
    let _: fn(&mut Port<'p, T>, usize, u64, T) -> Result<Ticket, Error> = Port::send;
    let _: fn(&mut Port<'p, T>, Ticket) = Port::cancel;
    let _: fn(&mut Port<'p, T>, Slot<'p, T>) = Port::release;
    let _: fn(&mut Port<'p, T>) -> bool = Port::flush;
    let _: fn(&mut Port<'p, T>, Visit) = Port::receive;
    let _: fn(&Port<'p, T>) -> usize = Port::outstanding;
    let _: fn(&Port<'p, T>) -> LockCounts = Port::lock_counts;
    let _: fn(LockCounts) -> [u64; 2] = |counts| [counts.acquired, counts.contended];
    let _: fn(Address) -> *mut Any = Address::as_ptr::<Any>;
    let _: fn(&Ticket) -> Address = Ticket::address;
    let _: fn(&Slot<'p, Any>) -> Address = Slot::address;
    let _: fn(Slot<'p, Any>) -> NonNull<Any> = Slot::into_raw;
    let _: unsafe fn(NonNull<Any>) -> Slot<'p, Any> = Slot::from_raw;
    let _: for<'a> fn(&'a Slot<'p, Any>) -> &'a Any = Deref::deref;
    let _: fn(u64, Slot<'p, Any>) -> Delivery<'p, Any> = |tag, slot| Delivery::Value { tag, slot };
    let _: fn(Address) -> Delivery<'p, Any> = Delivery::Cancel;
    let _: fn(usize, &mut G) -> Result<SharedWords, Error> = SharedWords::join;
    let _: fn(&mut dyn Group) -> (usize, Vec<[u64; 4]>) = |g| (g.rank(), g.all_gather([0; 4]));
}

fn errors(bytes: usize, rank: usize, [cause, other]: [io::Error; 2]) -> [Error; 8] {
    [
        Error::Create { bytes, cause },
        Error::Attach { rank, cause: other },
        Error::WrongSegment { rank },
        Error::NoCommonAddress { bytes },
        Error::Mismatch,
        Error::TooLarge,
        Error::NoPort { rank },
        Error::Full,
    ]
}

struct Alone;

// SAFETY: the only member gets its own words.
unsafe impl Group for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn all_gather(&mut self, words: [u64; 4]) -> Vec<[u64; 4]> {
        vec![words]
    }
}

struct Value(u64);

// SAFETY: it is a number.
unsafe impl Plain for Value {}

#[test]
fn a_value_goes_by_pointer_and_its_slot_comes_back() {
    let layout = Layout::new(2, 1);
    for pool in [Pool::for_threads(layout), Pool::join(layout, &mut Alone)] {
        let pool = pool.unwrap();
        let (mut sender, mut receiver) = (pool.port(0).unwrap(), pool.port(1).unwrap());
        assert!(matches!(pool.port(1), Err(Error::NoPort { rank: 1 })));
        let ticket = sender.send(1, 7, Value(42)).unwrap();
        assert!(matches!(sender.send(1, 7, Value(0)), Err(Error::Full)));
        let address = ticket.address();
        assert!(pool.addresses().contains(&address.as_ptr::<u8>().addr()));
        sender.cancel(ticket);
        assert!(sender.flush());

        let (mut values, mut cancels) = (Vec::new(), Vec::new());
        receiver.receive(|delivery| match delivery {
            Delivery::Value { tag, slot } => values.push((tag, slot)),
            Delivery::Cancel(address) => cancels.push(address),
        });
        let (tag, slot) = values.pop().unwrap();
        // SAFETY: it comes straight from `into_raw`.
        let slot = unsafe { Slot::from_raw(slot.into_raw()) };
        assert_eq!((tag, slot.0, slot.address()), (7, 42, address));
        assert_eq!((cancels, sender.outstanding()), (vec![address], 1));
        receiver.release(slot);
        assert!(receiver.flush());
        sender.receive(|_| panic!("nothing was sent to it"));
        assert_eq!(
            (sender.outstanding(), sender.lock_counts().contended),
            (0, 0)
        );
    }
}

#[test]
fn shared_words_start_at_zero() {
    let words = SharedWords::join(3, &mut Alone).unwrap();
    let values = words
        .as_ref()
        .iter()
        .map(|word| word.load(Ordering::Relaxed));
    assert_eq!(Vec::from_iter(values), [0; 3]);
}
