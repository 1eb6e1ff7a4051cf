//! Ranks that are threads of one process, so that the tests need no MPI.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::ranks::{Kind, Post, Ranks, Receive, Seat};

type Letter = (Kind, Vec<u8>);

#[derive(Default)]
struct Channels {
    to: Vec<Sender<Letter>>,
    from: Vec<Receiver<Letter>>,
}

impl Post for Channels {
    fn send(&self, kind: Kind, letters: &[(usize, &[u8])], meanwhile: &mut dyn FnMut(Receive)) {
        letters
            .iter()
            .for_each(|&(rank, bytes)| self.to[rank].send((kind, bytes.to_vec())).unwrap());
        meanwhile(&|rank| self.from[rank].recv_timeout(Duration::from_secs(300)).unwrap());
    }
}

/// What `work` gives on each of `count` ranks.
pub(super) fn on_ranks<R: Send>(count: usize, work: impl Fn(Ranks) -> R + Sync) -> Vec<R> {
    let mut posts: Vec<Channels> = (0..count).map(|_| Channels::default()).collect();
    for (from, to) in (0..count).flat_map(|from| (0..count).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        posts[from].to.push(sender);
        posts[to].from.push(receiver);
    }
    std::thread::scope(|scope| {
        let start = |(number, post): (usize, Channels)| {
            let (seat, work) = (Seat { number, count }, &work);
            // A rank that waits must not hold up another's tasks.
            let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
            scope.spawn(move || pool.install(|| work(Ranks::over(Box::new(post), seat, seat))))
        };
        let threads: Vec<_> = posts.into_iter().enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
