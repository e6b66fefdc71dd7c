//! Serving connections in the order in which they became ready.
//!
//! Of the tasks that a worker wakes together, tokio runs the last one first, and has no stable
//! switch against that. A client that writes to one socket and then to another expects that order.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

thread_local! {
    /// The task that this thread woke last, unless one has run since.
    static LAST_WOKEN: Cell<LastWoken> = const { Cell::new(LastWoken::Nobody) };
    static WOKE_SEVERAL: Cell<bool> = const { Cell::new(false) };
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LastWoken {
    Nobody,
    Alone,
    AfterOthers(*const NotingWaker),
}

struct NotingWaker(Waker);

impl Wake for NotingWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        WOKE_SEVERAL.set(LAST_WOKEN.get() != LastWoken::Nobody);
        LAST_WOKEN.set(match LAST_WOKEN.get() {
            LastWoken::Nobody => LastWoken::Alone,
            _ => LastWoken::AfterOthers(Arc::as_ptr(self)),
        });
        self.0.wake_by_ref();
    }
}

/// Runs the whole of a task, which goes to the back of the queue whenever it has jumped it.
pub async fn in_order<T>(task: impl Future<Output = T>) -> T {
    let noting = poll_fn(|context| Poll::Ready(Arc::new(NotingWaker(context.waker().clone()))));
    let noting = noting.await;
    let (waker, mut task) = (Waker::from(noting.clone()), pin!(task));
    poll_fn(|context| {
        if LAST_WOKEN.replace(LastWoken::Nobody) == LastWoken::AfterOthers(Arc::as_ptr(&noting)) {
            // A task that wakes itself is queued last.
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        task.as_mut().poll(&mut Context::from_waker(&waker))
    })
    .await
}

/// Whether the running task was probably woken together with others.
#[inline]
pub fn has_company() -> bool {
    WOKE_SEVERAL.get()
}

/// Lets the tasks that are ready run. Unlike tokio's `yield_now`, it asks the system for no more.
pub async fn requeue() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        // A task that wakes itself jumps no queue, so this is not noted.
        let noted = (LAST_WOKEN.get(), WOKE_SEVERAL.get());
        context.waker().wake_by_ref();
        LAST_WOKEN.set(noted.0);
        WOKE_SEVERAL.set(noted.1);
        Poll::Pending
    })
    .await;
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;
    use tokio::sync::oneshot;

    use super::*;

    #[test]
    fn tasks_that_are_woken_together_run_in_that_order() {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
        let order = Arc::new(Mutex::new(Vec::new()));
        let ran = order.clone();
        let on_the_worker = runtime.spawn(async move {
            let (mut bells, mut tasks) = (Vec::new(), Vec::new());
            for number in 0..5 {
                let ((bell, rung), (waits, is_waiting)) = (oneshot::channel(), oneshot::channel());
                let ran = ran.clone();
                tasks.push(tokio::spawn(in_order(async move {
                    waits.send(()).unwrap();
                    rung.await.unwrap();
                    ran.lock().push(number);
                })));
                is_waiting.await.unwrap();
                bells.push(bell);
            }
            bells.into_iter().for_each(|bell| bell.send(()).unwrap());
            for task in tasks {
                task.await.unwrap();
            }
        });
        runtime.block_on(on_the_worker).unwrap();
        assert_eq!(*order.lock(), [0, 1, 2, 3, 4]);
    }
}
