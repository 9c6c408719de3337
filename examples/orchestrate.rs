//! Defines a small graph in code, listens to it, runs a task and fires an event.
//!
//!     cargo run --example orchestrate

use runner::{Error, Orchestrator, TaskDefinition};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let build = TaskDefinition::new("build").var("mode", "debug").run("echo built in << mode >>");
    let test = TaskDefinition::new("test").on("command_success:build").run("test 2 -gt 1");
    let orchestrator =
        Orchestrator::builder().task(build).task(test).keep_history(false).start()?;
    orchestrator.subscribe("command_*", |event| {
        println!("event: {}", event.name);
        Ok(())
    })?;

    let run = orchestrator.run_with("build", [("mode", "release")])?;
    run.wait().await?;
    print!("output: {}", String::from_utf8_lossy(&run.stdout()));
    // `test` follows from `build`, and may still be running.
    orchestrator.idle().await;

    orchestrator
        .add_task(TaskDefinition::new("deploy").on("approved").needs("build").run("true"))?;
    orchestrator.trigger("approved").await?;

    for task in orchestrator.tasks() {
        let state = orchestrator.status(&task.name)?.map_or("never run", |run| run.state.name());
        println!("{}: {state}", task.name);
    }
    orchestrator.shutdown().await;
    Ok(())
}
