//! A state with a field of every kind, and a handler with every kind of statement.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::mem;
use std::rc::Rc;
use std::time::Duration;

use nodewarp::{Journaled, JournaledVec};

use crate::parts::{Impostor, Peek, Watched, Witness};

/// The kinds of step below this never copy the whole state.
pub(crate) const FOLLOWED: u8 = 84;
pub(crate) const KINDS: u8 = 90;

#[derive(Clone, Debug, Default)]
pub(crate) struct Port {
    sent: u64,
    queue: VecDeque<u64>,
}

/// It is not `Clone`.
#[derive(Debug, Default)]
struct Table(Impostor, std::sync::Mutex<()>);

#[derive(Clone, Debug, Default)]
pub(crate) struct World {
    _witness: Witness,
    count: u64,
    small: u8,
    wide: u128,
    sum: f64,
    pair: (u64, Port),
    grid: [[u64; 4]; 4],
    waits: [Duration; 4],
    list: Vec<u64>,
    words: Vec<String>,
    queue: VecDeque<u64>,
    ports: Vec<Port>,
    boxed: Box<Port>,
    maybe: Option<Port>,
    tree: BTreeMap<u64, Port>,
    hash: HashMap<String, u64>,
    sets: (BTreeSet<u64>, HashSet<u64>),
    heap: BinaryHeap<u64>,
    text: String,
    impostor: Impostor,
    watched: Watched<Vec<u64>>,
    journal: JournaledVec<u64>,
    routes: Journaled<Port>,
    shared: Rc<Table>,
}

impl From<Witness> for World {
    fn from(_witness: Witness) -> Self {
        let (ports, list) = (vec![Port::default(); 4], vec![1, 2, 3, 4, 5]);
        let journal = list.clone().into();
        Self {
            _witness,
            ports,
            list,
            journal,
            ..Self::default()
        }
    }
}

impl World {
    fn churn(&mut self, by: u64) {
        self.list.push(by);
        self.ports.rotate_left(1);
    }

    fn size(&self) -> u64 {
        self.list.len() as u64
    }
}

fn next(counter: &mut u64) -> usize {
    *counter += 1;
    *counter as usize % 4
}

macro_rules! leave_if {
    ($condition:expr) => {
        if $condition {
            return;
        }
    };
}

crate::both_ways!(World, |w, steps| {
    let mut local = 0;
    'steps: for &(kind, i, x) in steps {
        match kind {
            // Plain fields.
            0 => w.count += x,
            1 => w.small = w.small.wrapping_mul(77).wrapping_sub(x as u8),
            2 => w.sum = w.sum * 1e9 % 1e17 + 0.1,
            3 => w.sum -= 0.3 * x as f64,
            4 => w.wide ^= u128::MAX >> x,
            5 => (w.count, w.pair.0, _) = (w.pair.0, w.count, 0),
            6 => w.pair.1.sent |= 1 << x,
            7 => w.grid[i][3 - i] += w.grid[0][i] % 7 + 1,
            8 => w.grid[next(&mut w.count)][next(&mut local)] += next(&mut w.count) as u64,
            9 => w.grid[i].swap(0, x as usize % 4),
            10 => w.grid[i] = [x; 4],
            11 => {
                w.waits[i] += Duration::from_secs(x);
                w.waits[i] += w.waits[3 - i] / 4;
            }
            // Vectors.
            12 => w.list.push(w.list.len() as u64 + x),
            13 => w.count += w.list.pop().unwrap_or(0) % 9,
            14 => w.list.insert(i.min(w.list.len()), x),
            15 if i < w.list.len() => _ = w.list.remove(i),
            16 if i < w.list.len() => _ = w.list.swap_remove(i),
            17 => w.list.resize(i + 2, x),
            18 => w.list.truncate(i + 1),
            19 => w.list.extend([x, x + 1]),
            20 if w.list.len() > i + 1 => w.list[i] = w.list.remove(0),
            21 if w.list.len() > i + 1 => w.list[i] += w.list.remove(0) % 5,
            22 => w.list.sort_unstable_by_key(|item| item ^ x),
            23 => w.list.iter_mut().for_each(|item| *item ^= x),
            24 if i < w.list.len() => w.list[i..].fill(x),
            25 => w.list.insert(0, if x > 2 { continue } else { x }),
            26 => w.list.peek(),
            27 => *w.list.get_mut(i).unwrap_or(&mut local) += 1,
            28 => *w.list.last_mut().unwrap_or(&mut w.count) += 1,
            29 => _ = w.list.first_mut().map(|item| *item += 1),
            30 => w.words.push(format!("{} {n}", w.count, n = w.list.len())),
            31 => _ = w.words.pop(),
            // Queues.
            32 => w.queue.push_back(x),
            33 => w.queue.push_front(if i == 0 { break } else { x }),
            34 => w.list.extend(w.queue.pop_front()),
            35 => _ = w.queue.pop_back(),
            36 => _ = w.queue.remove(i),
            37 => w.queue.insert(i.min(w.queue.len()), x),
            38 => _ = w.queue.front_mut().map(|item| *item += 1),
            39 => _ = w.queue.back_mut().map(|item| *item += 1),
            40 => w.queue.append(&mut w.ports[i].queue),
            41 if i < w.queue.len() => w.queue[i] ^= x,
            42 => {
                while let Some(item) = w.queue.pop_front() {
                    w.ports[i].queue.push_back(item);
                    leave_if!(item == x);
                }
            }
            // Aliases.
            43 => {
                let port = &mut w.ports[i];
                let queue = &mut port.queue;
                w.count += 1;
                port.sent += 1;
                queue.push_back(x);
            }
            44 => {
                let mut at = i;
                let port = &mut w.ports[at];
                at = 3 - at;
                port.sent += at as u64;
                let Port { sent, queue } = port;
                *sent += queue.pop_front().unwrap_or(1);
            }
            45 => {
                let w = &mut w.ports[next(&mut local)];
                w.sent += 1;
                let w = &mut Port::default();
                w.sent += 1;
            }
            46 => {
                let mut port = &mut w.pair.1;
                port.sent += 1;
                port = if x > 2 { &mut w.boxed } else { &mut w.ports[i] };
                port.queue.push_back(x);
            }
            47 => w.ports.swap(i, 3 - i),
            48 => w.ports.rotate_left(i),
            49 => mem::swap(&mut w.pair.1, &mut w.ports[i]),
            50 => w.boxed.queue.push_back(x),
            51 => *w.boxed = mem::take(&mut w.pair.1),
            52 => {
                let mut send = |at: usize| w.ports[at].queue.push_back(x);
                w.count += 1;
                send(i);
                send(3 - i);
            }
            53 => {
                let port = &mut w.ports[i];
                let mut send = move |w: u64| port.sent += w;
                (0..x).for_each(&mut send);
            }
            54 => {
                for port in &mut w.ports {
                    port.sent += 1;
                    if port.queue.len() == i {
                        continue 'steps;
                    }
                }
            }
            55 => {
                let again = &mut *w;
                let (port, count) = (&mut again.ports[i], &mut again.count);
                *count += next(&mut port.sent) as u64;
                next(count);
                *count += 1;
            }
            // Patterns.
            56 => w.maybe = (x > 0).then(Port::default),
            57 => match &mut w.maybe {
                Some(Port { sent: 0, queue }) if queue.len() < 2 => queue.push_back(x),
                Some(port) => port.sent += 1,
                None => return,
            },
            58 => {
                if let Some(ref mut port) = w.maybe {
                    port.sent += x;
                }
            }
            59 => {
                if let (0, port) = &mut w.pair
                    && port.sent < 100
                {
                    port.sent += 1;
                }
            }
            60 => {
                let Some(port) = &mut w.maybe else { continue };
                port.queue.pop_front();
            }
            61 => {
                if let [first, .., last] = &mut w.ports[..] {
                    first.sent += mem::take(&mut last.sent) % 5 + 1;
                }
            }
            62 => w.pair.1 = w.maybe.take().unwrap_or_default(),
            // Maps and sets.
            63 => _ = w.tree.insert(x, w.ports[i].clone()),
            64 => _ = w.tree.remove(&x),
            65 => w.tree.entry(w.count % 6).or_default().queue.push_back(x),
            66 => _ = w.tree.get_mut(&x).map(|port| port.sent += 1),
            67 => _ = (w.tree.pop_first(), w.tree.pop_last()),
            68 if w.tree.contains_key(&x) => w.count += w.tree[&x].queue.len() as u64,
            69 => _ = w.hash.insert(format!("{i}{x}"), w.count),
            70 => _ = w.hash.remove(format!("{i}{x}").as_str()),
            71 => *w.hash.entry(format!("{i}{x}")).or_insert(0) += 1,
            72 => _ = w.hash.get_mut(&format!("{i}{x}")).map(|sum| *sum += 1),
            73 => _ = (w.sets.0.insert(x), w.sets.1.insert(x)),
            74 => _ = (w.sets.0.remove(&x), w.sets.1.remove(&3)),
            // Types with no known edits.
            75 => w.heap.push(x),
            76 => w.text += "a, {",
            77 => w.impostor.push(x),
            78 => {
                let counter = &mut local;
                w.impostor.insert(counter, x);
                *counter += w.impostor.len() as u64;
                w.impostor.remove(|item| *item == x);
                w.impostor += x;
            }
            79 => w.impostor[i + x as usize] += 1,
            80 => w.watched.push(x),
            81 => w.journal.set(i, w.journal.get(3 - i) + x),
            82 => {
                w.routes.edit().queue.push_back(x);
                w.count += w.routes.queue.len() as u64 + u64::from(w.shared.1.is_poisoned());
                _ = &w.shared.0;
            }
            83 => {
                assert!(w.ports[next(&mut w.count)].queue.len() < 9999);
                assert_eq!(World::size(&*w), w.list.len() as u64);
                w.list.append(&mut vec![next(&mut w.pair.0) as u64; 2]);
                w.small ^= u8::from(matches!(w.queue.pop_back(), Some(0..3)));
            }
            // The whole state.
            84 => w.churn(x),
            85 => World::churn(w, w.count),
            86 => World::churn(w, x),
            87 => {
                for item in &w.list {
                    local += item % 2 + World::size(w);
                }
                w.count += local % 7;
            }
            88 => {
                let other = World::from(Witness::default());
                let old = mem::replace(w, other);
                *w = World { count: x, ..old };
            }
            89 => [&mut *w].into_iter().for_each(|w| w.count += 1),
            _ => {}
        }
    }
});
