//! Passes values between processes by pointer.
//!
//! The ranks of a group attach one [`Pool`] at one virtual address. Each rank has a [`Port`] with
//! slots of its own and three locked queues: values, cancellations and free slots. The sender
//! writes a value into one of its slots, the receiver reads that very slot, and releasing it
//! returns it to the sender. Locks are taken once per batch, in [`Port::flush`] and
//! [`Port::receive`].
//!
//! ```
//! use nodewarp_shmpool::{Delivery, Layout, Pool};
//!
//! let pool = Pool::<u64>::for_threads(Layout::new(2, 1000))?;
//! let (mut sender, mut receiver) = (pool.port(0)?, pool.port(1)?);
//!
//! let ticket = sender.send(1, 0, 42)?;
//! sender.flush();
//!
//! let mut slots = Vec::new();
//! receiver.receive(|delivery| {
//!     if let Delivery::Value { slot, .. } = delivery {
//!         slots.push(slot);
//!     }
//! });
//! assert_eq!((*slots[0], slots[0].address()), (42, ticket.address()));
//! # Ok::<(), nodewarp_shmpool::Error>(())
//! ```
//!
//! Processes use [`Pool::join`] instead, with any way to exchange a few words (a [`Group`]).
//! `examples/ring` does it over pipes. Linux only.

mod attach;
mod error;
mod heap;
mod lock;
mod mailbox;
mod meter;
mod mutex;
mod outbox;
mod pages;
mod pipes;
mod plain;
mod pool;
mod port;
mod prefetch;
mod queue;
mod segment;
mod slot;
mod stock;
mod sync;
mod words;

pub use attach::{FIRST_CHOICE_ADDRESS, Group};
pub use error::Error;
pub use plain::Plain;
pub use pool::{Layout, Pool};
pub use port::{Delivery, LockCounts, Port};
pub use slot::{Address, Slot, Ticket};
pub use words::SharedWords;

/// What `nodewarp` builds its private slots from. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::heap::Heap;
    pub use crate::pages::{HugeVec, Paged, PagedVec, Sharing, huge_page_for, page_size};
    pub use crate::pipes::{Piece, Pipes};
    pub use crate::prefetch::prefetch;
    pub use crate::stock::Stock;

    pub mod meter {
        pub use crate::meter::{Access, Meter, note, with_meter};
    }
}
