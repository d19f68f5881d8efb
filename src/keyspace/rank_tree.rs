//! A B+ tree that counts: finds an item by order or by rank in O(log n).
//!
//! The order is the caller's. Each search takes `is_before`, which holds for a prefix of the items.

use std::ops::Range;

use crate::os::memory::prefetch;

const MOST: usize = 64;
/// A node below this size is joined with a neighbour.
const FEWEST: usize = MOST / 4;
/// A node's memory grows and shrinks by this many items: doubling would waste a third of the tree's.
const STEP: usize = 8;

enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Child<T>>),
}

/// A non-empty subtree.
struct Child<T> {
    last: T,
    count: usize,
    node: Node<T>,
}

pub struct RankTree<T> {
    root: Node<T>,
}

impl<T> Default for RankTree<T> {
    fn default() -> Self {
        Self { root: Node::Leaf(Vec::new()) }
    }
}

impl<T: Copy> RankTree<T> {
    pub fn from_sorted(items: &[T]) -> Self {
        /// The sizes of the fewest nodes, all about alike, that hold `count` with a step to spare.
        fn sizes(count: usize) -> impl Iterator<Item = usize> {
            let nodes = count.div_ceil(MOST - STEP);
            (0..nodes).map(move |node| count / nodes + usize::from(node < count % nodes))
        }
        let mut rest = items.iter().copied();
        let mut level: Vec<_> =
            sizes(items.len()).map(|size| Node::Leaf(rest.by_ref().take(size).collect())).collect();
        while level.len() > 1 {
            let mut rest = level.into_iter().map(Child::new);
            level = sizes(rest.len()).map(|size| Node::Branch(rest.by_ref().take(size).collect())).collect();
        }
        level.pop().map_or_else(Self::default, |root| Self { root })
    }

    /// Puts `item` after the items that are before it.
    pub fn insert(&mut self, item: T, is_before: impl Fn(&T) -> bool) {
        if let Some(upper) = self.root.insert(item, &is_before) {
            let lower = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch(vec![Child::new(lower), Child::new(upper)]);
        }
    }

    /// Removes the first item that is not before. There must be one.
    pub fn remove(&mut self, is_before: impl Fn(&T) -> bool) {
        self.root.remove(&is_before);
        self.drop_lone_root();
    }

    /// Removes the items at `ranks`, which are within the tree, and shows them, a leaf at a time, to `removed`.
    pub fn remove_range(&mut self, mut ranks: Range<usize>, mut removed: impl FnMut(&[T])) {
        while !ranks.is_empty() {
            ranks.end -= self.root.remove_from_one_leaf(ranks.clone(), &mut removed);
            self.drop_lone_root();
        }
    }

    fn drop_lone_root(&mut self) {
        if let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = children.remove(0).node;
        }
    }

    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let mut node = &self.root;
        let mut rank = 0;
        loop {
            match node {
                Node::Leaf(items) => return rank + search(items, &is_before),
                Node::Branch(children) => {
                    let index = descend(children, &is_before);
                    rank += children[..index].iter().map(|child| child.count).sum::<usize>();
                    node = &children[index].node;
                }
            }
        }
    }

    /// The leaf that holds `rank`, and the rank's index in it.
    fn leaf_at(&self, mut rank: usize) -> (&[T], usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(items) => return (items, rank),
                Node::Branch(children) => {
                    let mut index = 0;
                    while rank >= children[index].count {
                        rank -= children[index].count;
                        index += 1;
                    }
                    node = &children[index].node;
                }
            }
        }
    }

    /// The items at `ranks`, a leaf at a time.
    pub fn leaves(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = &[T]> {
        Leaves { tree: self, ranks }
    }

    /// Frees one node for each item taken from the iterator.
    pub fn into_pieces(self) -> impl Iterator<Item = ()> {
        let mut nodes = vec![self.root];
        std::iter::from_fn(move || {
            if let Node::Branch(children) = nodes.pop()? {
                nodes.extend(children.into_iter().map(|child| child.node));
            }
            Some(())
        })
    }
}

/// The first child that has an item not before, or else the last child.
fn descend<T>(children: &[Child<T>], is_before: &impl Fn(&T) -> bool) -> usize {
    search(&children[..children.len() - 1], |child| is_before(&child.last))
}

/// A binary search whose first cache misses overlap.
#[inline]
fn search<E>(elements: &[E], is_before: impl Fn(&E) -> bool) -> usize {
    for group in elements.chunks(4) {
        prefetch(group.as_ptr());
    }
    elements.partition_point(is_before)
}

impl<T: Copy> Child<T> {
    fn new(node: Node<T>) -> Self {
        let count = match &node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.iter().map(|child| child.count).sum(),
        };
        Self { last: node.last(), count, node }
    }
}

impl<T: Copy> Node<T> {
    fn width(&self) -> usize {
        match self {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.len(),
        }
    }

    fn last(&self) -> T {
        match self {
            Node::Leaf(items) => items[items.len() - 1],
            Node::Branch(children) => children[children.len() - 1].last,
        }
    }

    /// Returns the node's upper part if it had to split.
    fn insert(&mut self, item: T, is_before: &impl Fn(&T) -> bool) -> Option<Self> {
        let index = match self {
            Node::Leaf(items) => {
                let index = search(items, is_before);
                insert_tightly(items, index, item);
                index
            }
            Node::Branch(children) => {
                let index = descend(children, is_before);
                let child = &mut children[index];
                let upper = child.node.insert(item, is_before).map(Child::new);
                child.count = child.count + 1 - upper.as_ref().map_or(0, |upper| upper.count);
                child.last = child.node.last();
                insert_tightly(children, index + 1, upper?);
                index + 1
            }
        };
        // Scores that only rise, such as times, would leave every node half empty after an even split.
        (self.width() > MOST)
            .then(|| self.split_off(if index == MOST { MOST + 1 - FEWEST } else { MOST / 2 }))
    }

    fn split_off(&mut self, at: usize) -> Self {
        fn tightly<E>(elements: &mut Vec<E>, at: usize) -> Vec<E> {
            let upper = elements.split_off(at);
            elements.shrink_to_fit();
            upper
        }
        match self {
            Node::Leaf(items) => Node::Leaf(tightly(items, at)),
            Node::Branch(children) => Node::Branch(tightly(children, at)),
        }
    }

    fn remove(&mut self, is_before: &impl Fn(&T) -> bool) {
        match self {
            Node::Leaf(items) => {
                items.remove(search(items, is_before));
                trim_capacity(items);
            }
            Node::Branch(children) => {
                let index = descend(children, is_before);
                children[index].node.remove(is_before);
                settle(children, index, 1);
            }
        }
    }

    /// Removes as many of the first `ranks` as one leaf has, and returns how many.
    fn remove_from_one_leaf(&mut self, mut ranks: Range<usize>, removed: &mut impl FnMut(&[T])) -> usize {
        match self {
            Node::Leaf(items) => {
                ranks.end = ranks.end.min(items.len());
                removed(&items[ranks.clone()]);
                items.drain(ranks.clone());
                trim_capacity(items);
                ranks.len()
            }
            Node::Branch(children) => {
                let mut index = 0;
                while ranks.start >= children[index].count {
                    ranks = ranks.start - children[index].count..ranks.end - children[index].count;
                    index += 1;
                }
                let count = children[index].node.remove_from_one_leaf(ranks, removed);
                settle(children, index, count);
                count
            }
        }
    }
}

fn trim_capacity<T>(items: &mut Vec<T>) {
    if items.capacity() - items.len() > STEP + STEP / 2 {
        items.shrink_to(items.len() + 1);
    }
}

/// To be called when the child at `index` has lost some items.
fn settle<T: Copy>(children: &mut Vec<Child<T>>, index: usize, lost: usize) {
    let child = &mut children[index];
    if child.node.width() < FEWEST {
        return rejoin(children, index.saturating_sub(1));
    }
    child.count -= lost;
    child.last = child.node.last();
}

fn insert_tightly<E>(elements: &mut Vec<E>, index: usize, element: E) {
    if elements.len() == elements.capacity() {
        elements.reserve_exact(STEP);
    }
    elements.insert(index, element);
}

/// Joins the children at `index` and after it, and splits them evenly if that is too wide.
fn rejoin<T: Copy>(children: &mut Vec<Child<T>>, index: usize) {
    let upper = children.remove(index + 1).node;
    let mut joined = children.remove(index).node;
    match (&mut joined, upper) {
        (Node::Leaf(items), Node::Leaf(more)) => *items = [&items[..], &more].concat(),
        (Node::Branch(children), Node::Branch(more)) => children.extend(more),
        _ => unreachable!("siblings are at one depth"),
    }
    if joined.width() > MOST {
        children.insert(index, Child::new(joined.split_off(joined.width() / 2)));
    }
    children.insert(index, Child::new(joined));
}

/// The slices of leaves that cover a range of ranks.
struct Leaves<'a, T> {
    tree: &'a RankTree<T>,
    ranks: Range<usize>,
}

impl<'a, T: Copy> Iterator for Leaves<'a, T> {
    type Item = &'a [T];

    fn next(&mut self) -> Option<&'a [T]> {
        let (leaf, first) = self.tree.leaf_at(self.ranks.clone().next()?);
        let items = &leaf[first..leaf.len().min(first + self.ranks.len())];
        self.ranks.start += items.len();
        Some(items)
    }
}

impl<T: Copy> DoubleEndedIterator for Leaves<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let (leaf, last) = self.tree.leaf_at(self.ranks.clone().next_back()?);
        let items = &leaf[(last + 1).saturating_sub(self.ranks.len())..=last];
        self.ranks.end -= items.len();
        Some(items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tree_that_is_built_at_once_gives_up_any_range() {
        let mut random = fastrand::Rng::with_seed(14);
        for len in [0, 1, 56, 57, 64, 65, 3136, 3137, 200_000] {
            let mut model: Vec<usize> = (0..len).collect();
            let mut tree = RankTree::from_sorted(&model);
            while !model.is_empty() {
                let start = random.usize(..model.len()) * random.usize(..2);
                let ranks = start..model.len().min(start + random.usize(..=1 + len / 20));
                let mut removed = Vec::new();
                tree.remove_range(ranks.clone(), |items| removed.extend_from_slice(items));
                assert!(model.drain(ranks).eq(removed));
                assert!(tree.leaves(0..model.len()).flatten().eq(&model));
                let probe = random.usize(..len);
                let is_before = |&other: &usize| other < probe;
                assert_eq!(tree.partition_point(is_before), model.partition_point(is_before));
            }
        }
    }

    #[test]
    fn behaves_as_a_sorted_vector() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut tree = RankTree::default();
        let mut model = Vec::new();
        for step in 0..60_000u32 {
            let growing = step < 25_000;
            if model.is_empty() || random.u8(..10) < if growing { 8 } else { 2 } {
                let value = if step % 2 == 0 { step } else { random.u32(..60_000) };
                tree.insert(value, |&other| other < value);
                model.insert(model.partition_point(|&other| other < value), value);
            } else {
                let value = model.remove(random.usize(..model.len()));
                tree.remove(|&other| other < value);
            }
            let probe = random.u32(..60_000);
            let rank = model.partition_point(|&other| other < probe);
            assert_eq!(tree.partition_point(|&other| other < probe), rank);
            let ranks = rank..model.len().min(rank + random.usize(..150));
            assert!(tree.leaves(ranks.clone()).flatten().eq(&model[ranks.clone()]));
            assert!(tree.leaves(ranks.clone()).flatten().rev().eq(model[ranks].iter().rev()));
        }
    }
}
