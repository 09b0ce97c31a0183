use super::{EXACT_LPS, Edge, Graph};

/// Loads, and one-way links as (from, to, delay) in order of sender.
struct Case {
    loads: Vec<f64>,
    links: Vec<(usize, usize, f64)>,
}

struct Outcome {
    owners: Option<Vec<u32>>,
    loads: Vec<f64>,
    /// The busiest rank's load over the mean.
    peak: f64,
    cut: usize,
    lookahead: f64,
}

impl Case {
    fn new(loads: Vec<f64>, links: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut links: Vec<_> = links.into_iter().collect();
        links.sort_by_key(|link| link.0);
        Self { loads, links }
    }

    fn on(&self, ranks: usize) -> Outcome {
        let lps = self.loads.len();
        let mut graph = Graph::new(lps as u64);
        let mut links = self.links.iter().peekable();
        for (lp, &load) in self.loads.iter().enumerate() {
            let own = std::iter::from_fn(|| links.next_if(|link| link.0 == lp));
            graph.add(
                load,
                own.map(|&(_, to, delay)| Edge {
                    to: to as u64,
                    traffic: 1.0,
                    delay,
                }),
            );
        }
        let owners = graph.partition(ranks);
        let block = |rank| vec![rank as u32; (lps + ranks - 1 - rank) / ranks];
        let placed = owners
            .clone()
            .unwrap_or_else(|| (0..ranks).flat_map(block).collect());
        assert_eq!(placed.len(), lps);
        let loads = super::balance::totals(&self.loads, &placed, ranks);
        let cut = self
            .links
            .iter()
            .filter(|link| placed[link.0] != placed[link.1]);
        Outcome {
            peak: loads.iter().copied().fold(0.0, f64::max) * ranks as f64
                / loads.iter().sum::<f64>(),
            cut: cut.clone().count(),
            lookahead: cut.fold(f64::INFINITY, |least, link| least.min(link.2)),
            owners,
            loads,
        }
    }

    fn shuffled(self) -> Self {
        let mut ids: Vec<_> = (0..self.loads.len()).collect();
        ids.sort_by_key(|&id| mix(id));
        let mut loads = self.loads.clone();
        ids.iter()
            .zip(self.loads)
            .for_each(|(&id, load)| loads[id] = load);
        Self::new(
            loads,
            self.links
                .iter()
                .map(|&(from, to, delay)| (ids[from], ids[to], delay)),
        )
    }

    #[track_caller]
    fn check(&self, ranks: usize, most_peak: f64, most_cut: usize) -> Outcome {
        let outcome = self.on(ranks);
        let Outcome { peak, cut, .. } = outcome;
        assert!(
            peak <= most_peak && cut <= most_cut,
            "{ranks} ranks: peak {peak}, cut {cut}"
        );
        outcome
    }
}

fn mix(number: usize) -> usize {
    let mixed = (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as usize
}

/// A torus whose links down have a delay of 1.
fn lattice(side: usize, delay_across: f64) -> Case {
    let lps = side * side;
    let links = |lp| {
        [
            (lp, lp - lp % side + (lp + 1) % side, delay_across),
            (lp, (lp + side) % lps, 1.0),
        ]
    };
    Case::new(vec![1.0; lps], (0..lps).flat_map(links))
}

/// Preferential attachment, with loads that follow the degrees.
fn hubs(lps: usize) -> Case {
    let mut ends = vec![0, 1];
    for draw in 4..2 * lps {
        ends.extend([ends[mix(draw) % ends.len()], draw / 2]);
    }
    let mut loads = vec![0.0; lps];
    ends.iter().for_each(|&lp| loads[lp] += 1.0);
    Case::new(loads, ends.chunks(2).map(|pair| (pair[0], pair[1], 1.0)))
}

fn chain(loads: Vec<f64>, delay: impl Fn(usize) -> f64) -> Case {
    let links = (1..loads.len()).map(|lp| (lp - 1, lp, delay(lp)));
    Case::new(loads, links)
}

fn star(lps: usize) -> Case {
    let mut loads = vec![1.0; lps];
    loads[0] = lps as f64;
    Case::new(loads, (1..lps).map(|leaf| (leaf, 0, 1.0)))
}

#[test]
fn ordered_lattice_stays_in_blocks() {
    assert_eq!(lattice(100, 1.0).on(2).owners, None);
    assert_eq!(lattice(20, 1.0).on(2).owners, None);
}

#[test]
fn shuffled_lattice_is_cut_into_patches() {
    let case = lattice(60, 1.0).shuffled();
    for (ranks, cut) in [(2, 170), (3, 250), (16, 620)] {
        case.check(ranks, 1.04, cut);
    }
}

#[test]
fn short_links_stay_uncut_unless_that_multiplies_the_cut() {
    let case = lattice(64, 0.01).shuffled();
    assert_eq!(case.check(4, 1.04, 256).lookahead, 1.0);
    assert_eq!(case.check(64, 1.04, 1500).lookahead, 0.01);
}

#[test]
fn hubs_are_spread_and_keep_their_neighbours() {
    for (ranks, cut) in [(2, 620), (8, 1250), (64, 1900)] {
        hubs(1500).check(ranks, 1.05, cut);
    }
}

#[test]
fn zero_delay_islands_stay_whole_if_they_can_be_balanced() {
    let islands = |count: usize| chain(vec![1.0; count * 50], |lp| f64::from(lp % 50 == 0));
    for (count, ranks, peak) in [(40, 4, 1.0), (9, 2, 1.12)] {
        assert_eq!(islands(count).check(ranks, peak, ranks).lookahead, 1.0);
        assert_eq!(
            islands(count)
                .shuffled()
                .check(ranks, peak, ranks)
                .lookahead,
            1.0
        );
    }
    islands(3).shuffled().check(2, 1.04, 2);
}

#[test]
fn pipeline_is_cut_by_load_at_its_long_links() {
    let case = chain((0..1000).map(f64::from).collect(), |lp| {
        if lp % 5 == 0 { 3.0 } else { 0.1 }
    });
    assert_eq!(case.check(4, 1.04, 6).lookahead, 3.0);
}

#[test]
fn hub_of_a_star_gets_a_rank_and_the_leaves_share_the_rest() {
    for lps in [3000, EXACT_LPS as usize + 1] {
        let mut loads = star(lps).on(4).loads;
        loads.sort_by(f64::total_cmp);
        assert!(
            loads[2] < 1.05 * lps as f64 / 3.0 && loads[3] < 1.02 * lps as f64,
            "{loads:?}"
        );
    }
}

#[test]
fn unlinked_lps_stay_in_runs() {
    let case = Case::new((0..1000).map(f64::from).collect(), []);
    assert!(case.check(7, 1.04, 0).owners.unwrap().is_sorted());
}

#[test]
fn odd_sizes_and_loads_are_spread() {
    for (lps, ranks) in [(0, 4), (3, 4), (9, 1)] {
        assert_eq!(chain(vec![1.0; lps], |_| 0.0).on(ranks).owners, None);
    }
    for load in [0.0, 5e-324, f64::MAX] {
        let owners = chain(vec![load; 100], |_| 1.0)
            .shuffled()
            .on(2)
            .owners
            .unwrap();
        assert!((48..=52).contains(&owners.iter().sum::<u32>()), "{load}");
    }
    let mut loads = vec![1e-300; 100];
    loads[50] = 1e300;
    let mut loads = chain(loads, |_| 1.0).on(4).loads;
    loads.sort_by(f64::total_cmp);
    assert!(loads[2] < 35e-300, "{loads:?}");
    lattice(128, 1.0).shuffled().check(4096, 1.04, 24_000);
}

#[test]
fn threads_that_partition_at_once_agree_and_leave_sigterm_alone() {
    let case = lattice(40, 1.0).shuffled();
    let alone = case.on(16).owners;
    std::thread::scope(|scope| {
        let threads = [(); 3].map(|()| scope.spawn(|| assert_eq!(case.on(16).owners, alone)));
        while !threads.iter().all(|thread| thread.is_finished()) {
            // SAFETY: all zeroes is a `sigaction`, and with no new action the call only reads.
            let handler = unsafe {
                let mut action: libc::sigaction = std::mem::zeroed();
                libc::sigaction(libc::SIGTERM, std::ptr::null(), &mut action);
                action.sa_sigaction
            };
            assert_ne!(handler, gk_sigthrow as *const () as usize);
        }
    });
}

unsafe extern "C" {
    /// The signal handler of METIS.
    fn gk_sigthrow(signal: libc::c_int);
}
