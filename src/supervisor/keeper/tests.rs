//! A keeper may outlive an upgrade of `runner`, so what was said in version 1 has to keep its meaning.

use super::*;
use crate::exec::Control;
use crate::supervisor::message::{Caller, NamedGoal, Reply, Request};
use crate::supervisor::wire::encode;
use crate::template::Value;

#[test]
fn messages_of_version_1_keep_their_bytes() {
    let env = [("A".into(), "b".into())].into();
    let overrides = [("port".into(), "1".into())].into();
    let caller = Caller { env, dir: "/p".into(), overrides, yes: true };
    let values = Value::List(vec![Value::Text("x".into()), Value::Bool(true), Value::Int(3)]);
    let goal = NamedGoal { task: "db".into(), arguments: [("n".into(), values)].into() };
    let look = crate::diagnostic::Look::PLAIN;
    let start =
        Request::Start { caller: caller.clone(), goals: vec![goal.clone()], force: true, look };
    let frames = [
        encode(&FromKeeper::Running { pid: Some(7), origin: Origin { caller, goal } }),
        encode(&FromKeeper::Output(b"up\n".into())),
        encode(&FromKeeper::Exited { ending: Ending::Signal(15), detail: None }),
        encode(&[Control::Stop(15), Control::Kill, Control::Input(b"x".into()), Control::Resume]),
        encode(&[Request::Shutdown, start, Request::WakeQueues]),
        encode(&[Reply::Hello, Reply::Done { exit_code: 1, complaint: Some("no".into()) }]),
    ];
    let bytes = frames.map(Result::unwrap).concat();
    assert_eq!(bytes, include_bytes!("../../../fixtures/formats/v1/supervisor-messages"));
}
