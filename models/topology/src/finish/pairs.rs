//! Makes one link of two that are the same but for their direction.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{count, fault};
use crate::link::Link;
use crate::network::Options;

/// Equal for links that behave alike. Positive numbers are in the order of their bits.
pub(super) fn values(link: &Link, options: Options) -> (u64, u64, Option<u32>) {
    let gbps = link.gbps.unwrap_or(options.gbps);
    (
        link.delay.unwrap_or(options.delay),
        gbps.to_bits(),
        link.buffer,
    )
}

fn pair(edge: &Edge) -> ([u32; 2], bool) {
    let [a, b] = edge.link.ends;
    ([a.min(b), a.max(b)], edge.is_one_way)
}

pub(super) fn join(draft: &mut Draft, names: &[String], options: Options) -> Result<(), Fault> {
    let mut listed = std::mem::take(&mut draft.edges);
    listed.sort_unstable_by_key(|edge| (pair(edge), values(&edge.link, options), edge.line));
    let (mut joined, mut alone) = (0, 0);
    for between in listed.chunk_by(|a, b| pair(a) == pair(b)) {
        if !between[0].is_one_way {
            draft.edges.extend(between);
            continue;
        }
        // In each direction, one that has no like in the other.
        let mut unmatched = [None; 2];
        for alike in between.chunk_by(|a, b| values(&a.link, options) == values(&b.link, options)) {
            let way = |edge: &Edge| usize::from(edge.link.ends[0] > edge.link.ends[1]);
            let back = alike.iter().map(way).sum::<usize>();
            let ahead = alike.len() - back;
            let usual = match ahead == back {
                true => way(&alike[0]),
                false => usize::from(back > ahead),
            };
            let kept = alike.iter().filter(|edge| way(edge) == usual);
            draft.edges.extend(kept.clone());
            (joined, alone) = (joined + ahead.min(back), alone + ahead.abs_diff(back));
            if ahead != back {
                unmatched[usual] = kept.max_by_key(|edge| edge.line);
            }
        }
        if let [Some(one), Some(other)] = unmatched {
            let [a, b] = one.link.ends.map(|end| &names[end as usize]);
            return Err(fault(
                one.line.max(other.line),
                format!(
                    "the link between `{a}` and `{b}` has other values on line {}\n  \
                 a link is the same in both directions; list parallel links from the same end",
                    one.line.min(other.line)
                ),
            ));
        }
    }
    if joined > 0 {
        draft.notes.push(format!(
            "read as one the two directions of {}",
            count(joined, "link")
        ));
    }
    if draft.is_directed && alone > 0 {
        draft.notes.push(format!(
            "packets go both ways on {} that the file has one way only",
            count(alone, "link")
        ));
    }
    Ok(())
}
