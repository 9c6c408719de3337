mod loops;
mod watcher;
