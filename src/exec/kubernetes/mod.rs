//! Commands as Kubernetes Jobs.
