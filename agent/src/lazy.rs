//! Polls a stream only when that stream has asked for it.
//!
//! An agent is woken for every message, and polling an idle gRPC stream goes through several layers
//! and locks, all cold in the cache after a switch of processes.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use tokio_stream::Stream;

struct Bell {
    rung: AtomicBool,
    task: Waker,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.rung.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}

pub(crate) struct Lazy<S> {
    stream: S,
    bell: Option<(Arc<Bell>, Waker)>,
}

impl<S> Lazy<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, bell: None }
    }
}

impl<S: Stream + Unpin> Stream for Lazy<S> {
    type Item = S::Item;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<S::Item>> {
        let Self { stream, bell } = &mut *self;
        bell.take_if(|(bell, _)| !bell.task.will_wake(context.waker()));
        let (bell, waker) = bell.get_or_insert_with(|| {
            let bell =
                Arc::new(Bell { rung: AtomicBool::new(true), task: context.waker().clone() });
            (bell.clone(), bell.into())
        });
        if !bell.rung.swap(false, Ordering::Acquire) {
            return Poll::Pending;
        }
        let item = Pin::new(stream).poll_next(&mut Context::from_waker(waker));
        if item.is_ready() {
            bell.rung.store(true, Ordering::Relaxed);
        }
        item
    }
}
