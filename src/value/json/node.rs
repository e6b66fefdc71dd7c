//! A tree of shared nodes, whose leaves are found by position.

use std::iter::Sum;
use std::mem;
use std::sync::Arc;

use super::run::{RUN_BYTES, Run};
use super::{Json, Member};
use crate::value::block::prefetch;

const MAX_CHILDREN: usize = if cfg!(test) { 8 } else { 32 };
/// An allocation for a [`Body`], with its two counts.
const NODE_BYTES: usize = size_of::<Body>() + 2 * size_of::<usize>();

#[derive(Clone)]
pub struct Node {
    pub size: Size,
    body: Arc<Body>,
}

#[derive(Clone)]
pub enum Body {
    Branch(Vec<Node>),
    Run(Run),
    /// One member, whose value is a tree of its own.
    Big {
        name: Box<[u8]>,
        value: Json,
    },
    /// The quoted text of `len` bytes of a string.
    Piece {
        text: Box<[u8]>,
        len: usize,
    },
}

/// The totals of all that is under a node.
#[derive(Clone, Copy, Default)]
pub struct Size {
    /// Members, or bytes of a string.
    pub len: usize,
    pub text_bytes: usize,
    pub memory_bytes: usize,
}

/// What has become of memory that was let go of.
#[derive(Clone, Copy, Default)]
pub struct Released {
    pub freed_bytes: usize,
    /// Something else still holds these.
    pub shared_bytes: usize,
}

/// Changes a leaf, given a position in it. It may return other leaves to take its place.
pub type LeafEdit<'a> = dyn FnMut(&mut Body, usize, &mut Released) -> Option<Vec<Node>> + 'a;

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), |sum, size| Self {
            len: sum.len + size.len,
            text_bytes: sum.text_bytes + size.text_bytes,
            memory_bytes: sum.memory_bytes + size.memory_bytes,
        })
    }
}

impl Body {
    /// The memory of the node without the nodes under it.
    pub fn own_bytes(&self) -> usize {
        NODE_BYTES
            + match self {
                Self::Branch(children) => children.capacity() * size_of::<Node>(),
                Self::Run(run) => run.memory_bytes(),
                Self::Big { name, .. } => name.len(),
                Self::Piece { text, .. } => text.len(),
            }
    }

    fn size(&self) -> Size {
        let under = match self {
            Self::Branch(children) => children.iter().map(|child| child.size).sum(),
            Self::Run(run) => Size { len: run.len(), text_bytes: run.text.len(), memory_bytes: 0 },
            Self::Big { name, value } => Size {
                len: 1,
                text_bytes: Member { name, value: value.view() }.text_len(),
                memory_bytes: value.view().estimated_bytes(),
            },
            Self::Piece { text, len } => {
                Size { len: *len, text_bytes: text.len() - 2, memory_bytes: 0 }
            }
        };
        Size { memory_bytes: under.memory_bytes + self.own_bytes(), ..under }
    }
}

impl Node {
    pub fn new(body: Body) -> Self {
        Self { size: body.size(), body: Arc::new(body) }
    }

    /// The root of a tree that has these nodes in it.
    pub fn over(mut nodes: Vec<Self>) -> Self {
        while nodes.len() > 1 {
            nodes = branches(nodes);
        }
        nodes.pop().unwrap_or_else(|| Self::new(Body::Run(Run::default())))
    }

    #[inline]
    pub fn body(&self) -> &Body {
        &self.body
    }

    /// The leaf that has a position, and the position in it. The last leaf has the one past the end.
    pub fn leaf_at(&self, mut position: usize) -> (&Self, usize) {
        let mut node = self;
        while let Body::Branch(children) = node.body() {
            node = &children[child_at(children, &mut position)];
        }
        (node, position)
    }

    pub fn longest_path_to_tree(&self) -> usize {
        match self.body() {
            Body::Branch(children) => {
                children.iter().map(Self::longest_path_to_tree).max().unwrap_or(0)
            }
            Body::Big { name, value } => name.len() + value.view().longest_path_to_tree(),
            Body::Run(_) | Body::Piece { .. } => 0,
        }
    }

    /// Starts loading what lies `level` pointers below it, once the levels above that are loaded.
    pub fn prefetch(&self, level: usize) {
        const FEW: usize = 4;
        if level == 0 {
            return prefetch(Arc::as_ptr(&self.body));
        }
        match (self.body(), level) {
            (Body::Branch(children), 1) => children.iter().take(FEW).for_each(|it| prefetch(it)),
            // A request uses only one of a wide branch's children, and nothing tells which.
            (Body::Branch(children), _) if children.len() <= FEW => {
                children.iter().for_each(|child| child.prefetch(level - 2));
            }
            (Body::Run(run), 1) => run.prefetch(),
            (Body::Big { name, .. }, 1) => prefetch(name.as_ptr()),
            _ => {}
        }
    }

    /// Gives out the text under it, less a first comma while `is_first` is set, which this clears.
    pub fn write(&self, is_first: &mut bool, out: &mut dyn FnMut(&[u8])) {
        match self.body() {
            Body::Branch(children) => children.iter().for_each(|child| child.write(is_first, out)),
            Body::Run(run) => out(run.text.get(mem::take(is_first).into()..).unwrap_or_default()),
            Body::Big { name, value } => {
                write_label(name, mem::take(is_first), out);
                value.view().write(out);
            }
            Body::Piece { text, .. } => out(&text[1..text.len() - 1]),
        }
    }

    /// Edits a leaf of the tree that this is the root of.
    pub fn edit(&mut self, position: usize, released: &mut Released, edit: &mut LeafEdit<'_>) {
        if let Some(nodes) = self.edit_under(position, released, edit) {
            *self = Self::over(nodes);
        }
        while let Body::Branch(children) = self.body()
            && let [only] = &children[..]
        {
            *self = only.clone();
        }
    }

    /// Takes the body, which is a copy if the node is shared.
    pub fn into_body(self, released: &mut Released) -> Body {
        released.count(self.body.own_bytes(), &self.body);
        Arc::unwrap_or_clone(self.body)
    }

    pub fn release(self, released: &mut Released) {
        if Arc::strong_count(&self.body) > 1 {
            released.shared_bytes += self.size.memory_bytes;
            return;
        }
        match self.into_body(released) {
            Body::Branch(children) => children.into_iter().for_each(|it| it.release(released)),
            Body::Big { value, .. } => value.release(released),
            Body::Run(_) | Body::Piece { .. } => {}
        }
    }

    fn edit_under(
        &mut self,
        mut position: usize,
        released: &mut Released,
        edit: &mut LeafEdit<'_>,
    ) -> Option<Vec<Self>> {
        if Arc::strong_count(&self.body) > 1 {
            released.shared_bytes += self.body.own_bytes();
        }
        let body = Arc::make_mut(&mut self.body);
        let successors = match body {
            Body::Branch(children) => {
                let index = child_at(children, &mut position);
                let successors = children[index].edit_under(position, released, edit);
                mend(children, index, successors, released)
            }
            _ => edit(body, position, released),
        };
        if successors.is_some() {
            return successors;
        }
        self.size = body.size();
        (self.size.len == 0).then(Vec::new)
    }
}

impl Released {
    pub fn count<T>(&mut self, bytes: usize, holder: &Arc<T>) {
        match Arc::strong_count(holder) {
            1 => self.freed_bytes += bytes,
            _ => self.shared_bytes += bytes,
        }
    }
}

/// Gives out what comes before a member's value.
pub fn write_label(name: &[u8], is_first: bool, out: &mut dyn FnMut(&[u8])) {
    if !is_first {
        out(b",");
    }
    if !name.is_empty() {
        out(name);
        out(b":");
    }
}

/// The child that has a position, which becomes the position in that child.
#[inline]
fn child_at(children: &[Node], position: &mut usize) -> usize {
    let mut index = 0;
    while index + 1 < children.len() && *position >= children[index].size.len {
        *position -= children[index].size.len;
        index += 1;
    }
    index
}

/// Tidies a branch after an edit of one child, and splits it if it has outgrown a node.
fn mend(
    children: &mut Vec<Node>,
    index: usize,
    successors: Option<Vec<Node>>,
    released: &mut Released,
) -> Option<Vec<Node>> {
    let last = index + successors.as_ref().map_or(1, Vec::len);
    if let Some(successors) = successors {
        children.splice(index..=index, successors);
    }
    for right in [last, index] {
        if let Some([first, second]) = children.get(right.wrapping_sub(1)..=right)
            && first.size.text_bytes + second.size.text_bytes <= RUN_BYTES / 2
            && let (Body::Run(first), Body::Run(second)) = (first.body(), second.body())
        {
            let joined = Node::new(Body::Run(first.joined(second)));
            children.splice(right - 1..=right, [joined]).for_each(|old| old.release(released));
        }
    }
    (children.len() > MAX_CHILDREN).then(|| branches(mem::take(children)))
}

/// Deals nodes evenly into as few branches as will hold them.
fn branches(nodes: Vec<Node>) -> Vec<Node> {
    let (count, mut nodes) = (nodes.len().div_ceil(MAX_CHILDREN), nodes.into_iter());
    let branch = |left: usize| {
        let share = nodes.len() / left;
        let mut children = Vec::with_capacity(share);
        children.extend(nodes.by_ref().take(share));
        Node::new(Body::Branch(children))
    };
    (1..=count).rev().map(branch).collect()
}
