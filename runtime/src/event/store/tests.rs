//! What trimming does to the events that stay.

use super::*;
use crate::event::key::mix;

type Numbered = Store<u64, u64>;

fn body(number: u64) -> Body<u64> {
    let time = 1 + mix(number) % 1000;
    Body::new(Key::init(0).child(time, 0, 0, number, 0), 0, number)
}

fn send_all(store: &mut Numbered, numbers: Range<u64>) -> Vec<Target<u64>> {
    let send = |number| store.send_local(body(number)).ok().unwrap();
    numbers.map(send).collect()
}

#[test]
fn scattered_events_are_moved_together_unless_they_may_be_cancelled() {
    const EVENTS: u64 = 100_000;
    let mut store = Numbered::new(None, usize::MAX);
    let targets = send_all(&mut store, 0..EVENTS);
    store.discard(|body| !body.message.is_multiple_of(50));
    let held = store.pop().unwrap();
    let revocable = || targets.iter().step_by(25_000);
    // SAFETY: the other targets are not used again.
    unsafe { store.trim(revocable()) };
    let slots_per_page = nodewarp_shmpool::__private::page_size() / Numbered::SLOT_BYTES;
    assert!(store.arena.spare() <= 8 * slots_per_page);
    assert_eq!(store.calendar.spare_bytes(), 0);

    store.push(held);
    // SAFETY: these events are pending, and were left in place.
    revocable().for_each(|target| store.cancel(unsafe { target.body() }));
    let mut expected = Vec::from_iter((0..EVENTS).step_by(50).map(body));
    expected.sort_by_key(|body| body.key);
    assert_eq!(store.slots_in_use(), expected.len());
    expected.retain(|body| !body.message.is_multiple_of(25_000));
    for body in expected {
        let event = store.pop().unwrap();
        assert_eq!((event.key, event.message), (body.key, body.message));
        store.free(event);
    }
    assert!(store.pop().is_none() && store.slots_in_use() == 0);
}

#[test]
fn the_capacity_is_exact_before_and_after_a_trim_and_does_not_bind_arrivals() {
    let mut store = Numbered::new(None, 3000);
    for _ in 0..2 {
        send_all(&mut store, 0..3000);
        assert!(store.send_local(body(0)).is_err());
        assert!(store.accept(body(0)).is_ok());
        assert!(store.send_local(body(0)).is_err());
        store.discard(|_| true);
        // SAFETY: no target was kept.
        unsafe { store.trim([].iter()) };
    }
}
