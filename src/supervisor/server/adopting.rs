//! Taking over the services of a supervisor that was killed.

use rustix::process::Signal;

use super::Server;
use crate::supervisor::keeper::Keeper;
use crate::supervisor::socket::await_end;
use crate::supervisor::state::Service;
use crate::taskfile::Instance;

impl Server {
    /// The live services that the engine does not run: not adopted yet, or not in the task file.
    pub(super) fn strays(&self) -> Vec<Service> {
        let mut services = self.state.read().map(|state| state.services).unwrap_or_default();
        services.retain(|it| !self.relay.knows(&it.run_id) && it.keeper.process.is_alive());
        services
    }

    /// One that cannot be adopted runs on by itself, and can still be stopped.
    pub(super) async fn adopt(&self) {
        let _alone = self.adopting.lock().await;
        let project = self.handle.project();
        for stray in self.strays() {
            let Some(task) = project.find(&stray.task).filter(|it| it.is_service()) else {
                continue;
            };
            let Ok(Some((keeper, running))) = Keeper::attach(&stray.keeper).await else { continue };
            let Ok(goal) = running.origin.goal.in_project(&project) else { continue };
            let key = Instance::new(task.clone(), goal.arguments.clone()).key();
            let mut order = running.origin.caller.order(&project, vec![goal]);
            (order.request.adopt, order.request.detach_services) = (true, true);
            order.adopted_run = Some(stray.run_id);
            self.executor.offered().insert(key.clone(), (keeper, running));
            self.handle.submit(order).await;
            self.executor.offered().remove(&key);
        }
    }

    /// Each keeper passes on the TERM, and kills its service after the usual grace.
    pub(super) async fn stop_strays(&self, strays: Vec<Service>) {
        for stray in strays.iter().rev() {
            stray.keeper.process.signal(Signal::TERM);
            await_end(stray.keeper.process).await;
            self.update(|state| state.services.retain(|it| it.keeper != stray.keeper));
        }
    }
}
