//! What `runner` has recorded of its runs.

use serde_json::Value;

use super::Project;

impl Project {
    /// The task's runs, oldest first.
    #[track_caller]
    pub fn history(&self, task: &str) -> Vec<Value> {
        serde_json::from_value(self.run(&["--history", task, "--json"]).succeeds().json()).unwrap()
    }

    /// The names of the events that `--events PATH` has logged, in order.
    #[track_caller]
    pub fn events_in(&self, path: &str) -> Vec<String> {
        let name = |line: &String| {
            let entry: Value = serde_json::from_str(line).unwrap();
            entry["event"].as_str().map(String::from)
        };
        self.lines(path).iter().filter_map(name).collect()
    }
}
