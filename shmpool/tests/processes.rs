//! The pool between real processes. Each test starts itself again, once for each other rank.

#[path = "../examples/ring/pipes.rs"]
mod pipes;

use std::time::{Duration, Instant};

use nodewarp_shmpool::{
    Delivery, Error, FIRST_CHOICE_ADDRESS, Group, Layout, Pool, Port, SharedWords, Slot,
};
use pipes::PipeGroup;

fn start(size: usize) -> PipeGroup {
    let test = std::thread::current();
    PipeGroup::start(size, &["--exact", test.name().unwrap(), "--quiet"])
}

fn barrier(group: &mut PipeGroup) {
    group.all_gather([0; 4]);
}

fn receive<'p>(port: &mut Port<'p, u64>) -> (Vec<Slot<'p, u64>>, Vec<nodewarp_shmpool::Address>) {
    let (mut values, mut cancels) = (Vec::new(), Vec::new());
    port.receive(|delivery| match delivery {
        Delivery::Value { slot, .. } => values.push(slot),
        Delivery::Cancel(address) => cancels.push(address),
    });
    (values, cancels)
}

#[test]
fn receiver_reads_a_value_at_the_address_where_the_sender_wrote_it() {
    let mut group = start(2);
    let pool = Pool::<u64>::join(Layout::new(2, 10), &mut group).unwrap();
    let mut port = pool.port(group.rank()).unwrap();
    let ticket = port
        .send(1 - group.rank(), 0, std::process::id().into())
        .unwrap();
    assert!(port.flush());
    let written = ticket.address().as_ptr::<u64>() as u64;
    let theirs = group.all_gather([written, std::process::id().into(), 0, 0])[1 - group.rank()];
    let (values, _) = receive(&mut port);
    assert_eq!(
        [std::ptr::from_ref(&*values[0]) as u64, *values[0]],
        theirs[..2]
    );
    assert_ne!(*values[0], std::process::id().into());
}

#[test]
fn cancelled_value_returns_to_its_senders_free_queue() {
    let mut group = start(2);
    let pool = Pool::<u64>::join(Layout::new(2, 1), &mut group).unwrap();
    let mut port = pool.port(group.rank()).unwrap();
    let other = 1 - group.rank();
    let ticket = port.send(other, 0, 7).unwrap();
    let address = ticket.address();
    assert!(matches!(port.send(other, 0, 8), Err(Error::Full)));
    port.cancel(ticket);
    port.flush();
    barrier(&mut group);

    let (mut values, cancels) = receive(&mut port);
    assert_eq!(cancels, [values[0].address()]);
    port.release(values.remove(0));
    port.flush();
    barrier(&mut group);

    receive(&mut port);
    assert_eq!(port.outstanding(), 0);
    assert_eq!(port.send(other, 0, 9).unwrap().address(), address);
}

/// More ranks than cores, on one short queue: holders are preempted, and waiters must be woken.
#[test]
fn many_senders_lose_nothing_and_keep_their_order() {
    const SENDERS: usize = 5;
    const EACH: u64 = 100_000;
    let mut group = start(SENDERS + 1);
    let layout = Layout::new(SENDERS + 1, 500).queue_limit(300);
    let pool = Pool::<u64>::join(layout, &mut group).unwrap();
    let rank = group.rank();
    let mut port = pool.port(rank).unwrap();
    let (mut next, mut sent) = ([0; SENDERS + 1], 0);
    let started = Instant::now();
    loop {
        while rank != 0 && sent < EACH && port.send(0, 0, sent << 8 | rank as u64).is_ok() {
            sent += 1;
        }
        for slot in receive(&mut port).0 {
            let sender = *slot as u8 as usize;
            assert_eq!(*slot >> 8, next[sender]);
            next[sender] += 1;
            port.release(slot);
        }
        let done = if rank == 0 {
            next[1..] == [EACH; SENDERS]
        } else {
            sent == EACH
        };
        if port.flush() && done && port.outstanding() == 0 {
            break;
        }
        assert!(started.elapsed() < Duration::from_secs(60));
        std::thread::yield_now();
    }
}

#[test]
fn all_move_to_another_address_if_one_rank_uses_the_first_choice() {
    let mut group = start(3);
    // Another test's pool may be there in rank 0, so the occupant is a rank of this test alone.
    let occupant = (group.rank() == 2).then(|| {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
        let (address, access) = (
            FIRST_CHOICE_ADDRESS + (128 << 10),
            libc::PROT_READ | libc::PROT_WRITE,
        );
        // SAFETY: it replaces nothing, and the assertion shows that the page is mapped.
        unsafe {
            let page = libc::mmap(address as *mut _, 4096, access, flags, -1, 0);
            assert_eq!(page as usize, address);
            page.cast::<u8>().write_bytes(0xa5, 4096);
            std::slice::from_raw_parts(page.cast::<u8>(), 4096)
        }
    });
    let pool = Pool::<u64>::join(Layout::new(3, 10), &mut group).unwrap();
    let addresses = group.all_gather([pool.addresses().start as u64, 0, 0, 0]);
    assert!(addresses.iter().all(|address| *address == addresses[0]));
    assert_ne!(pool.addresses().start, FIRST_CHOICE_ADDRESS);
    assert!(occupant.is_none_or(|page| page.iter().all(|&byte| byte == 0xa5)));
}

#[test]
fn ranks_that_disagree_about_the_layout_all_fail() {
    let mut group = start(2);
    let layout = Layout::new(2, 10 + group.rank());
    assert!(matches!(
        Pool::<u64>::join(layout, &mut group),
        Err(Error::Mismatch)
    ));
}

#[test]
fn a_port_can_be_taken_in_one_process_only() {
    let mut group = start(3);
    let pool = Pool::<u64>::join(Layout::new(3, 10), &mut group).unwrap();
    let taken = group.all_gather([pool.port(0).is_ok().into(), 0, 0, 0]);
    assert_eq!(taken.iter().map(|words| words[0]).sum::<u64>(), 1);
    assert!(matches!(pool.port(3), Err(Error::NoPort { rank: 3 })));
}

#[test]
fn a_segment_is_private_to_its_owner_and_goes_with_its_last_user() {
    const WORDS: usize = 12_345;
    let mut group = start(2);
    let creator = group.all_gather([std::process::id().into(), 0, 0, 0])[0][0].to_string();
    // Its mode, in which 1000 marks it for removal.
    let listed = || {
        let table = std::fs::read_to_string("/proc/sysvipc/shm").unwrap();
        let mut rows = table
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()));
        let size = (WORDS * 8 + 128).to_string();
        let row = rows.find(|row| row[3] == size && row[4] == creator)?;
        Some(row[2].to_owned())
    };
    let words = SharedWords::join(WORDS, &mut group).unwrap();
    words.as_ref()[WORDS - 1].fetch_add(1, std::sync::atomic::Ordering::SeqCst);
    barrier(&mut group);
    assert_eq!(
        words.as_ref()[WORDS - 1].load(std::sync::atomic::Ordering::SeqCst),
        2
    );
    assert_eq!(listed().unwrap(), "1600");
    barrier(&mut group);
    drop(words);
    barrier(&mut group);
    // A process that another test is starting holds a copy of the attachment until it executes.
    let started = Instant::now();
    while listed().is_some() {
        assert!(
            started.elapsed() < Duration::from_secs(30),
            "the segment is still there"
        );
        std::thread::yield_now();
    }
}

/// What `/proc/self/smaps` says of the mapping that holds the start of `pool`.
fn mapping_of(pool: &Pool<u64>, field: &str) -> String {
    let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
    let holds_pool = |line: &str| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        let [start, end] = [start, end].map(|hex| usize::from_str_radix(hex, 16).ok());
        Some((start?..end?).contains(&pool.addresses().start))
    };
    let mut lines = maps
        .lines()
        .skip_while(|line| holds_pool(line) != Some(true));
    let value = lines.find_map(|line| line.strip_prefix(field));
    value.unwrap().trim().to_owned()
}

#[test]
fn pools_stay_out_of_core_dumps() {
    let (mut group, layout) = (start(2), Layout::new(2, 1 << 20));
    for pool in [Pool::join(layout, &mut group), Pool::for_threads(layout)] {
        let flags = mapping_of(&pool.unwrap(), "VmFlags:");
        assert!(flags.split(' ').any(|flag| flag == "dd"), "{flags}");
    }
}

#[test]
fn trimming_frees_the_segments_pages_and_keeps_the_values_that_are_out() {
    const VALUES: u64 = 500_000;
    let mut group = start(2);
    let pool = Pool::<u64>::join(Layout::new(2, VALUES as usize), &mut group).unwrap();
    let mut port = pool.port(group.rank()).unwrap();
    let resident_kib = || {
        let size = mapping_of(&pool, "Rss:");
        size.trim_end_matches(" kB").parse::<u64>().unwrap()
    };
    let mut held = Vec::new();
    if group.rank() == 0 {
        assert!((0..VALUES).all(|value| port.send(1, 0, value).is_ok()));
    }
    loop {
        let flushed = port.flush();
        barrier(&mut group);
        let (values, _) = receive(&mut port);
        let done = flushed && values.is_empty();
        for slot in values {
            match slot.is_multiple_of(100_000) {
                true => held.push(slot),
                false => port.release(slot),
            }
        }
        let all = group.all_gather([done.into(), 0, 0, 0]);
        if all.iter().all(|words| words[0] == 1) {
            break;
        }
    }
    assert!(resident_kib() > 30_000);
    barrier(&mut group);
    port.trim();
    barrier(&mut group);
    // Only the owner gave them up, so in the other process they can only have left the segment.
    assert!(resident_kib() < 3_000);
    match group.rank() {
        0 => assert!(port.outstanding() == 5 && port.spare() < 10_000),
        _ => assert!(
            held.iter()
                .map(|slot| **slot)
                .eq((0..VALUES).step_by(100_000))
        ),
    }
    barrier(&mut group);
}
