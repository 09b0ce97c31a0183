//! Gives a model whose values are large a stack with room for the runtime's copies of them.
//!
//! Saving, restoring and unpacking move a state through several frames, so one that just fits the
//! stack of a sequential run would overflow it in a parallel one. A process's main thread cannot
//! grow its stack, and MPI may be called only from that thread, so the rank switches to another.

use corosensei::stack::DefaultStack;

use super::threads::stack_bytes;
use crate::engine::any_model::ModelType;

/// Copies of smaller values fit in what any stack has to spare.
const LARGE_BYTES: usize = 8 << 10;
/// How many copies the stack has room for. A build without optimisation makes about a dozen at
/// once. The unused part of a stack takes no memory.
const MOST_COPIES: usize = 32;

/// Calls `work`, on a larger stack if the model needs one and there are addresses for it.
pub(super) fn with_room_for<R>(model: &ModelType, ranks: usize, work: impl FnOnce() -> R) -> R {
    let bytes = model.state_bytes + model.undo_bytes + model.message.size;
    if bytes >= LARGE_BYTES
        && let Ok(stack) = DefaultStack::new(stack_bytes(ranks) + MOST_COPIES * bytes)
    {
        return corosensei::on_stack(stack, work);
    }
    work()
}
