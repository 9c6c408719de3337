//! Running tasks: their steps, settings and templates, and the graph between them.

mod chains;
mod each;
mod events;
mod failures;
mod fixtures;
mod graph;
mod quoting;
mod shell_values;
mod steps;
mod surroundings;
mod variables;
