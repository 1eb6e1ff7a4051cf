//! Ranks that are threads of one process, so that the tests need no MPI.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::ranks::{Membership, Ranks, Receive, Tag, Transport};

type Message = (Tag, Vec<u8>);

#[derive(Default)]
struct Channels {
    to: Vec<Sender<Message>>,
    from: Vec<Receiver<Message>>,
}

impl Transport for Channels {
    fn send(&self, tag: Tag, messages: &[(usize, &[u8])], meanwhile: &mut dyn FnMut(Receive)) {
        for &(rank, bytes) in messages {
            self.to[rank].send((tag, bytes.to_vec())).unwrap();
        }
        meanwhile(&|rank| self.from[rank].recv_timeout(Duration::from_secs(300)).unwrap());
    }
}

/// What `work` gives on each of `count` ranks.
pub(super) fn on_ranks<R: Send>(count: usize, work: impl Fn(Ranks) -> R + Sync) -> Vec<R> {
    let mut transports: Vec<Channels> = (0..count).map(|_| Channels::default()).collect();
    for (from, to) in (0..count).flat_map(|from| (0..count).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        transports[from].to.push(sender);
        transports[to].from.push(receiver);
    }
    std::thread::scope(|scope| {
        let start = |(number, transport): (usize, Channels)| {
            let (world, work) = (Membership { number, count }, &work);
            // A rank that waits must not hold up another's tasks.
            let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
            let ranks = Ranks::over(Box::new(transport), [world; 2]);
            scope.spawn(move || pool.install(|| work(ranks)))
        };
        let threads: Vec<_> = transports.into_iter().enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
