//! An HTTP server on loopback that keeps what it is sent.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::kubernetes::standin::http::{Request, answer};

pub struct Server {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    /// Answers with these codes in turn, and then always with the last. With none, it never answers.
    pub fn answering(codes: &'static [u16]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::new(Mutex::new(Vec::new()));
        let received = requests.clone();
        std::thread::spawn(move || {
            let mut unanswered = Vec::new();
            for (number, stream) in listener.incoming().flatten().enumerate() {
                received.lock().unwrap().extend(Request::read(&stream));
                match codes.get(number).or(codes.last()) {
                    Some(code) => drop(answer(&stream, *code, &json!({}))),
                    None => unanswered.push(stream),
                }
            }
        });
        Self { url, requests }
    }

    /// The path and JSON body of each request.
    pub fn posts(&self) -> Vec<(String, Value)> {
        let post = |request: &Request| {
            assert_eq!(request.method, "POST");
            assert_eq!(request.headers["content-type"], "application/json");
            (request.path.clone(), request.body.clone())
        };
        self.requests.lock().unwrap().iter().map(post).collect()
    }
}
