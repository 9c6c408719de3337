//! The graph of tasks and event edges, and the patterns that events are matched against.

mod patterns;

use petgraph::Direction;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{EdgeFiltered, EdgeRef};
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, VecDeque};

pub(crate) use patterns::{PatternSet, is_wildcard};

/// A task's position in its project.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct TaskId(pub u32);

impl TaskId {
    pub fn index(self) -> usize {
        self.0 as usize
    }

    fn node(self) -> NodeIndex {
        NodeIndex::new(self.index())
    }

    fn of(node: NodeIndex) -> Self {
        Self(node.index() as u32)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum EdgeKind {
    /// `to` pulls `from` in and waits for its success, or for a service to be ready.
    Needs,
    /// `to` runs `from` as one of its steps.
    Call,
    /// The success of `from` pushes `to`.
    OnSuccess,
}

/// Points the way that events flow: from the task that fires to the task that listens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Edge {
    pub from: TaskId,
    pub to: TaskId,
    pub kind: EdgeKind,
}

#[derive(Debug)]
pub(crate) struct Graph {
    graph: DiGraph<(), EdgeKind>,
    /// For each task, its strongly connected component over success edges. Components are
    /// numbered so that every such edge leads to the same or a lower number.
    component: Vec<u32>,
}

impl Graph {
    pub fn new(tasks: usize, edges: &[Edge]) -> Self {
        let mut graph = DiGraph::with_capacity(tasks, edges.len());
        for _ in 0..tasks {
            graph.add_node(());
        }
        for edge in edges {
            graph.add_edge(edge.from.node(), edge.to.node(), edge.kind);
        }
        let mut component = vec![0; tasks];
        for (number, members) in components(&graph, EdgeKind::Call).iter().enumerate() {
            for member in members {
                component[member.index()] = number as u32;
            }
        }
        Self { graph, component }
    }

    /// The tasks whose `command_success` this one needs or is triggered by.
    pub fn before(&self, task: TaskId) -> impl Iterator<Item = TaskId> + '_ {
        let edges = self.graph.edges_directed(task.node(), Direction::Incoming);
        edges.filter(|edge| *edge.weight() != EdgeKind::Call).map(|edge| TaskId::of(edge.source()))
    }

    /// Whether success edges lead from each to the other.
    pub fn on_one_cycle(&self, one: TaskId, other: TaskId) -> bool {
        self.component[one.index()] == self.component[other.index()]
    }

    /// For each task, the weight of the heaviest chain of tasks that its success triggers.
    pub fn triggered_weights(&self, weight: impl Fn(TaskId) -> u64) -> Vec<u64> {
        let mut edges: Vec<_> = self.graph.edge_references().collect();
        edges.retain(|edge| *edge.weight() == EdgeKind::OnSuccess);
        edges.sort_by_key(|edge| self.component[edge.source().index()]);
        let mut tails = vec![0_u64; self.component.len()];
        for edge in edges {
            let (from, to) = (TaskId::of(edge.source()), TaskId::of(edge.target()));
            if !self.on_one_cycle(from, to) {
                let through = weight(to).saturating_add(tails[to.index()]);
                tails[from.index()] = tails[from.index()].max(through);
            }
        }
        tails
    }

    /// One shortest cycle out of each knot of `needs` and `call` edges. Each task in a cycle
    /// needs or calls the next, and the last the first.
    pub fn pull_cycles(&self) -> Vec<Vec<TaskId>> {
        let knots = components(&self.graph, EdgeKind::OnSuccess);
        knots.into_iter().filter_map(|knot| self.shortest_cycle(knot)).collect()
    }

    fn shortest_cycle(&self, mut knot: Vec<NodeIndex>) -> Option<Vec<TaskId>> {
        knot.sort();
        let first = *knot.first()?;
        let mut pulled_by = HashMap::new();
        let mut queue = VecDeque::from([first]);
        while let Some(node) = queue.pop_front() {
            for edge in self.graph.edges_directed(node, Direction::Incoming) {
                let next = edge.source();
                if *edge.weight() == EdgeKind::OnSuccess || knot.binary_search(&next).is_err() {
                    continue;
                }
                if next == first {
                    let back = std::iter::successors(Some(node), |at| pulled_by.get(at).copied());
                    let mut cycle: Vec<TaskId> = back.map(TaskId::of).collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                pulled_by.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    node
                });
            }
        }
        None
    }
}

/// Kosaraju's algorithm, because petgraph's Tarjan recurses and chains can be 100,000 long.
fn components(graph: &DiGraph<(), EdgeKind>, without: EdgeKind) -> Vec<Vec<NodeIndex>> {
    let filtered = EdgeFiltered::from_fn(graph, |edge| *edge.weight() != without);
    petgraph::algo::kosaraju_scc(&filtered)
}
