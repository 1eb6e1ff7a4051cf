//! Each point has a *home* rank, which hears what all sides say of it and decides for them. So no
//! rank learns of more than its share.

use rayon::prelude::*;

use super::ranks::Ranks;
use crate::error::Result;
use crate::linalg::UnionFind;

pub(crate) type Record = [u64; 2];
/// From what each side says of a point to an answer for each, or for none.
pub(super) type Judge<'a> = &'a (dyn Fn(&[&[Record]]) -> Vec<Vec<Record>> + Sync);

pub(super) fn home_of(point: u64, ranks: &Ranks) -> usize {
    (point.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize % ranks.count()
}

fn append(letter: &mut Vec<Record>, point: u64, number: usize, words: &[Record]) {
    letter.push([point, (number as u64) << 32 | words.len() as u64]);
    letter.extend(words);
}

/// All that was appended to a letter.
fn contents(mut letter: &[Record]) -> impl Iterator<Item = (u64, usize, &[Record])> {
    std::iter::from_fn(move || {
        let (&[point, head], rest) = letter.split_first()?;
        let words;
        (words, letter) = rest.split_at(head as u32 as usize);
        Some((point, (head >> 32) as usize, words))
    })
}

/// Sends what is `said` of some points to their homes. Returns the answers in order, each with the
/// number of what it answers.
pub(super) fn ask_owners(
    ranks: &Ranks,
    said: impl Iterator<Item = (u64, Vec<Record>)>,
    judge: Judge,
) -> Result<Vec<(usize, Vec<Record>)>> {
    let mut letters = vec![Vec::new(); ranks.count()];
    for (number, (point, words)) in said.enumerate() {
        append(&mut letters[home_of(point, ranks)], point, number, &words);
    }
    let (letters, mut heard) = (ranks.all_to_all(letters)?, Vec::new());
    for (rank, letter) in letters.iter().enumerate() {
        heard.extend(contents(letter).map(|(point, number, words)| (point, rank, number, words)));
    }
    heard.sort_by_key(|at| at.0);
    let points = Vec::from_iter(heard.chunk_by(|a, b| a.0 == b.0));
    let judged = crate::parallel::map_batched(&points, 256, |sides| {
        judge(&Vec::from_iter(sides.iter().map(|side| side.3)))
    });
    let mut answers = vec![Vec::new(); ranks.count()];
    for (sides, judged) in points.into_iter().zip(judged) {
        for (&(point, rank, number, _), answer) in sides.iter().zip(judged) {
            append(&mut answers[rank], point, number, &answer);
        }
    }
    let answers = ranks.all_to_all(answers)?.concat();
    let mut answers = Vec::from_iter(contents(&answers).map(|at| (at.1, at.2.to_vec())));
    answers.sort_by_key(|at| at.0);
    Ok(answers)
}

/// What rank `home` answers to each rank's offers of `[point, key, member]`. For each member of a
/// class and each rank that has that class, it is `[label, member, rank]`.
pub(super) fn answer(home: usize, letters: &[Vec<[u64; 3]>]) -> Vec<Vec<[u64; 3]>> {
    let (mut members, mut keys) = (Vec::new(), Vec::new());
    for (rank, letter) in letters.iter().enumerate() {
        for offers in letter.chunk_by(|a, b| a[2] == b[2]) {
            keys.extend(offers.iter().map(|&[point, key, _]| (point, key, members.len())));
            members.push((rank, offers[0][2]));
        }
    }
    keys.par_sort_unstable();
    let mut sets = UnionFind::new(members.len());
    for pair in keys.windows(2).filter(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1)) {
        sets.join(pair[0].2, pair[1].2);
    }
    let mut classes: Vec<(usize, usize)> =
        (0..members.len()).map(|at| (sets.root(at), at)).collect();
    classes.par_sort_unstable();
    let mut answers = vec![Vec::new(); letters.len()];
    for class in classes.chunk_by(|a, b| a.0 == b.0).filter(|class| class.len() > 1) {
        let label = (home as u64) << 40 | class[0].0 as u64;
        for &(_, at) in class {
            let ranks = class.chunk_by(|a, b| members[a.1].0 == members[b.1].0);
            let (rank, member) = members[at];
            answers[rank].extend(ranks.map(|of| [label, member, members[of[0].1].0 as u64]));
        }
    }
    answers
}
