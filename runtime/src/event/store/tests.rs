//! What trimming does to the events that stay.

use super::payloads::Home;
use super::*;
use crate::event::key::{Key, mix};

const NUMBERS: MessageType = MessageType::of::<u64>();

fn store_of(capacity: usize) -> Store {
    Store::new(TimeKind::Ticks, NUMBERS, None, capacity)
}

fn number_in(event: &Event) -> u64 {
    // SAFETY: all stores here have numbers as messages.
    unsafe { *event.message() }
}

fn envelope(number: u64) -> Envelope {
    let time = 1 + mix(number) % 1000;
    Envelope::new(Key::init(0).child(time, 0, 0, number, 0), 0)
}

fn send_all(store: &mut Store, numbers: Range<u64>) -> Vec<Target> {
    let send = |number| store.send_local(envelope(number), number).ok().unwrap();
    numbers.map(send).collect()
}

#[test]
fn scattered_events_are_moved_together_unless_they_may_be_cancelled() {
    const EVENTS: u64 = 100_000;
    let mut store = store_of(usize::MAX);
    let targets = send_all(&mut store, 0..EVENTS);
    store.discard(&mut |event| !number_in(event).is_multiple_of(50));
    let held = store.pop().unwrap();
    let revocable = || targets.iter().step_by(25_000);
    // SAFETY: the other targets are not used again.
    unsafe { store.trim(revocable(), &mut |_, _| {}, true) };
    let slots_per_page = nodewarp_shmpool::__private::page_size() / slot_bytes(&NUMBERS);
    assert!(store.arena.spare() <= 8 * slots_per_page);
    assert_eq!(store.calendar.spare_bytes(), 0);

    store.push(held);
    // SAFETY: these events are pending, and were left in place.
    revocable().for_each(|target| store.cancel(unsafe { target.event() }));
    let mut expected = Vec::from_iter((0..EVENTS).step_by(50));
    expected.sort_by_key(|&number| envelope(number).key);
    assert_eq!(store.slots_in_use(), expected.len());
    expected.retain(|number| !number.is_multiple_of(25_000));
    for number in expected {
        let event = store.pop().unwrap();
        assert_eq!(
            (event.key, number_in(&event)),
            (envelope(number).key, number)
        );
        store.free(event);
    }
    assert!(store.pop().is_none() && store.slots_in_use() == 0);
}

#[test]
fn the_capacity_is_exact_before_and_after_a_trim_and_does_not_bind_arrivals() {
    let mut store = store_of(3000);
    for _ in 0..2 {
        send_all(&mut store, 0..3000);
        assert!(store.send_local(envelope(0), 0u64).is_err());
        assert!(store.accept(envelope(0), 0u64).is_ok());
        assert!(store.send_local(envelope(0), 0u64).is_err());
        store.discard(&mut |_| true);
        // SAFETY: no target was kept.
        unsafe { store.trim([].iter(), &mut |_, _| {}, true) };
    }
}

#[test]
fn scattered_payloads_are_moved_together_and_keep_their_bytes_and_serials() {
    let payload = |number: u64| number.to_le_bytes().repeat(1 + number as usize % 7);
    let mut store = store_of(usize::MAX);
    for number in 1..=50_000 {
        let (serial, bytes) = (Serial(number), payload(number));
        let (first, second) = bytes.split_at(3);
        assert!(store.accept_piece(serial, bytes.len(), first).is_ok());
        assert!(store.accept_piece(serial, second.len(), second).is_ok());
        assert!(
            store
                .accept_after_pieces(envelope(number).with_serial(serial), number.as_raw())
                .is_ok()
        );
    }
    store.discard(&mut |event| !number_in(event).is_multiple_of(50));
    // SAFETY: there are no targets.
    unsafe { store.trim([].iter(), &mut |_, _| {}, true) };
    assert!(store.payloads.holdings().spare <= 2 * nodewarp_shmpool::__private::page_size());

    store.cancel_serial(Serial(500));
    let mut seen = 0;
    while let Some(event) = store.pop() {
        assert_eq!(event.payload(), payload(number_in(&event)));
        assert_eq!(event.serial(), Some(Serial(number_in(&event))));
        store.free(event);
        seen += 1;
    }
    assert_eq!((seen, store.bytes()), (999, 0));
}

#[test]
fn a_send_that_finds_no_slot_keeps_no_block_and_a_large_cancelled_payload_goes_early() {
    let send = |store: &mut Store, len| {
        let file = |store: &mut Store, envelope| store.send_local(envelope, 0u64);
        store.send_with_payload(envelope(0), &vec![1; len], Home::Private, file)
    };
    let mut store = store_of(20_000);
    let large = send(&mut store, 1 << 20).ok().unwrap();
    assert!(send(&mut store, 1 << 20).is_err());
    // SAFETY: the event is pending.
    store.cancel(unsafe { large.event() });
    store.sweep(false);
    assert_eq!(store.bytes(), 0);

    send_all(&mut store, 0..20_000);
    assert!(send(&mut store, 1).is_err());
    assert_eq!(store.bytes(), 20_000 * event_bytes(&NUMBERS));
}
