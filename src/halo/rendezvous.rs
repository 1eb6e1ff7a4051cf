//! A rendezvous algorithm: a hash gives each grid point an *owner* rank, which receives what every
//! rank knows of that point and decides for them all. So no rank holds more than its share.

use rayon::prelude::*;

use super::ranks::Ranks;
use crate::error::Result;
use crate::linalg::UnionFind;
use crate::{parallel, sort};

/// The unit of requests and answers, whose meaning is the caller's.
pub(crate) type Record = [u64; 2];
/// From all requests about one point, gives an answer to each, or no answers at all.
pub(super) type Decision<'a> = &'a (dyn Fn(&[&[Record]]) -> Vec<Vec<Record>> + Sync);

pub(super) fn owner_of(point: u64, ranks: &Ranks) -> usize {
    (point.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize % ranks.count()
}

/// Adds request number `number`, or its answer, after a header that holds its point and its length.
fn append(message: &mut Vec<Record>, point: u64, number: usize, records: &[Record]) {
    message.push([point, (number as u64) << 32 | records.len() as u64]);
    message.extend(records);
}

/// The inverse of [`append`]: the point, the number and the records of each item of a message.
fn contents(mut message: &[Record]) -> impl Iterator<Item = (u64, usize, &[Record])> {
    std::iter::from_fn(move || {
        let (&[point, head], rest) = message.split_first()?;
        let records;
        (records, message) = rest.split_at(head as u32 as usize);
        Some((point, (head >> 32) as usize, records))
    })
}

/// Sends each request to the owner of its point. Returns the answers in order, each with the number
/// of its request.
pub(super) fn ask_owners(
    ranks: &Ranks,
    requests: impl Iterator<Item = (u64, Vec<Record>)>,
    decide: Decision,
) -> Result<Vec<(usize, Vec<Record>)>> {
    let mut messages = vec![Vec::new(); ranks.count()];
    for (number, (point, records)) in requests.enumerate() {
        append(&mut messages[owner_of(point, ranks)], point, number, &records);
    }
    let (messages, mut received) = (ranks.all_to_all(messages)?, Vec::new());
    for (rank, message) in messages.iter().enumerate() {
        for (point, number, records) in contents(message) {
            received.push((point, rank, number, records));
        }
    }
    sort::by_key(&mut received, |at| at.0.into());
    let points = Vec::from_iter(received.chunk_by(|a, b| a.0 == b.0));
    let decided = parallel::map_batched(&points, 256, |sides| {
        decide(&Vec::from_iter(sides.iter().map(|side| side.3)))
    });
    let mut answers = vec![Vec::new(); ranks.count()];
    for (sides, decided) in points.into_iter().zip(decided) {
        for (&(point, rank, number, _), answer) in sides.iter().zip(decided) {
            append(&mut answers[rank], point, number, &answer);
        }
    }
    let answers = ranks.all_to_all(answers)?.concat();
    let mut answers = Vec::from_iter(contents(&answers).map(|at| (at.1, at.2.to_vec())));
    sort::by_key(&mut answers, |at| at.0 as u128);
    Ok(answers)
}

/// The equivalence classes that rank `owner` finds among each rank's `[point, key, DoF]`: DoFs at
/// one point are equivalent if they have a key in common. For each of its DoFs with a copy, and
/// each rank `r` in that class, a rank is sent `[label of the class, DoF, r]`.
pub(super) fn match_copies(owner: usize, messages: &[Vec<[u64; 3]>]) -> Vec<Vec<[u64; 3]>> {
    let (mut members, mut keys) = (Vec::new(), Vec::new());
    for (rank, message) in messages.iter().enumerate() {
        for keyed in message.chunk_by(|a, b| a[2] == b[2]) {
            keys.extend(keyed.iter().map(|&[point, key, _]| [point, key, members.len() as u64]));
            members.push((rank, keyed[0][2]));
        }
    }
    keys.par_sort_unstable();
    let mut sets = UnionFind::new(members.len());
    for [a, b] in keys.array_windows().filter(|[a, b]| a[..2] == b[..2]) {
        sets.join(a[2] as usize, b[2] as usize);
    }
    let mut classes = Vec::from_iter((0..members.len()).map(|at| (sets.root(at), at)));
    sort::by_key(&mut classes, |&(root, _)| root as u128);
    let mut answers = vec![Vec::new(); messages.len()];
    for class in classes.chunk_by(|a, b| a.0 == b.0).filter(|class| class.len() > 1) {
        let label = (owner as u64) << 40 | class[0].0 as u64;
        for &(_, at) in class {
            let ranks = class.chunk_by(|a, b| members[a.1].0 == members[b.1].0);
            let (rank, member) = members[at];
            answers[rank].extend(ranks.map(|of| [label, member, members[of[0].1].0 as u64]));
        }
    }
    answers
}
