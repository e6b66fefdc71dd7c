use super::*;

type Entry = (u64, [u8; 4]);

fn item(name: &[u8]) -> Item {
    Item::new(name, b"", None)
}

fn plain((weight, item): (u64, &Item)) -> Entry {
    (weight, item.name().try_into().unwrap())
}

/// Checks the invariants of a subtree, and returns its height and its number of leaves.
fn check_node(node: &Node) -> (usize, usize) {
    let Node::Branch(branch) = node else {
        assert!(node.width() > 0);
        return (0, 1);
    };
    assert!(branch.len() >= 2);
    let mut shapes = Vec::new();
    for (index, child) in branch.slots().enumerate() {
        let ((weight, first), (true_weight, true_first)) =
            (branch.entry(index), child.node.first());
        assert!(weight == true_weight && first.is(true_first));
        assert_eq!(child.count, child.node.count());
        shapes.push(check_node(&child.node));
    }
    assert!(shapes.iter().all(|shape| shape.0 == shapes[0].0));
    (shapes[0].0 + 1, shapes.iter().map(|shape| shape.1).sum())
}

fn check(tree: &Tree, model: &[Entry]) {
    tree.root.as_ref().map(check_node);
    assert_eq!(tree.len(), model.len());
    assert_eq!(tree.first().map(plain), model.first().copied());
    assert!(tree.iter().map(plain).eq(model.iter().copied()));
}

#[test]
fn behaves_like_a_sorted_vector_and_leaves_its_clones_alone() {
    for (seed, weights) in [1, 40, u64::MAX].into_iter().enumerate() {
        let mut random = fastrand::Rng::with_seed(seed as u64);
        let (mut tree, mut model, mut clones) = (Tree::default(), Vec::<Entry>::new(), Vec::new());
        for step in 0..16_000 {
            let growing = step < 8_000;
            let mut entry = (random.u64(..weights), random.u32(..).to_be_bytes());
            if !model.is_empty() && random.u8(..10) < if growing { 1 } else { 8 } {
                entry = model[random.usize(..model.len())];
            }
            let (weight, name) = entry;
            let found = model.binary_search(&entry);
            assert_eq!(tree.rank(weight, &name), found.ok());
            match found {
                Ok(rank) => {
                    let removed = tree.remove(weight, &name, &mut 0).unwrap();
                    assert_eq!(removed.name(), model.remove(rank).1);
                }
                Err(rank) => {
                    assert!(tree.remove(weight, &name, &mut 0).is_none());
                    assert_eq!(tree.partition_point(|w, item| plain((w, item)) < entry), rank);
                    tree.insert(weight, item(&name), &mut 0);
                    model.insert(rank, entry);
                }
            }
            if step % 800 == 0 {
                let start = random.usize(..=model.len());
                let ranks = start..model.len().min(start + random.usize(..200));
                let expected: Vec<_> = model.drain(ranks.clone()).collect();
                assert!(
                    tree.range(ranks.clone()).rev().map(plain).eq(expected.iter().rev().copied())
                );
                let mut expected = expected.iter();
                tree.drain(ranks, &mut 0, |item| {
                    assert_eq!(item.name(), expected.next().unwrap().1)
                });
                assert_eq!(expected.next(), None);
                clones.push((tree.clone(), model.clone()));
            }
        }
        check(&tree, &model);
        clones.iter().for_each(|(tree, model)| check(tree, model));
    }
}

#[test]
fn a_bulk_build_of_any_size_drains_to_nothing_and_keeps_no_item() {
    for len in [0, 1, CAPACITY, CAPACITY + 1, CAPACITY * CAPACITY, CAPACITY * CAPACITY + 1, 9_000] {
        let model: Vec<Entry> = (0..len as u64).map(|weight| (weight, *b"name")).collect();
        let mut tree = Tree::from_sorted(model.iter().map(|(weight, name)| (*weight, item(name))));
        check(&tree, &model);
        tree.drain(len / 2..usize::MAX, &mut 0, |item| assert!(!item.is_shared()));
        check(&tree, &model[..len / 2]);
        tree.drain(0..len, &mut 0, |item| assert!(!item.is_shared()));
        check(&tree, &[]);
    }
}

#[test]
fn leaves_stay_full_in_any_order_of_arrival() {
    const COUNT: usize = 20_000;
    let fill_percent = |weights: &mut dyn Iterator<Item = u64>| {
        let mut tree = Tree::default();
        weights.take(COUNT).for_each(|weight| tree.insert(weight, item(b""), &mut 0));
        COUNT * 100 / (check_node(tree.root.as_ref().unwrap()).1 * CAPACITY)
    };
    let mut random = fastrand::Rng::with_seed(1);
    assert!(fill_percent(&mut (0..u64::MAX)) >= 97);
    assert!(fill_percent(&mut (0..u64::MAX).rev()) >= 97);
    assert!(fill_percent(&mut std::iter::repeat_with(|| random.u64(..))) >= 84);
}
