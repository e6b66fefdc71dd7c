use std::cell::Cell;
use std::collections::BTreeSet;

use super::*;

#[derive(Default)]
struct Timer {
    position: Cell<usize>,
    due: Cell<Option<u64>>,
}

impl Member for &Timer {
    fn moved_to(self, position: usize) {
        self.position.set(position);
    }
}

#[test]
fn agrees_with_an_ordered_set() {
    let mut random = fastrand::Rng::with_seed(1);
    let timers: Vec<Timer> = (0..3 * PAGE_NODES).map(|_| Timer::default()).collect();
    let (mut heap, mut model) = (Heap::default(), BTreeSet::new());
    for set_percent in [90, 10, 70] {
        for _ in 0..40_000 {
            let index = random.usize(..timers.len());
            let timer = &timers[index];
            let due = (random.u8(..100) < set_percent).then(|| random.u64(..5_000));
            let old = timer.due.replace(due);
            match (old, due) {
                (None, Some(due)) => heap.push(due, timer),
                (Some(_), Some(due)) => heap.replace(timer.position.get(), due, timer),
                (Some(_), None) => heap.remove(timer.position.get()),
                (None, None) => {}
            }
            old.map(|old| model.remove(&(old, index)));
            model.extend(due.map(|due| (due, index)));
            assert_eq!(heap.first().map(|(due, _)| due), model.first().map(|&(due, _)| due));
        }
    }
    for (due, _) in model {
        let (first, timer) = heap.first().unwrap();
        assert_eq!((first, timer.due.get(), timer.position.get()), (due, Some(due), 0));
        heap.remove(0);
    }
    assert!(heap.first().is_none() && heap.pages.len() == 1);
}
