//! The answers that a Kubernetes client expects.

use std::io::{self, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

pub use crate::support::http::{Request, answer};

pub fn status(code: u16, reason: &str, message: &str) -> Value {
    json!({
        "kind": "Status", "apiVersion": "v1", "status": "Failure",
        "code": code, "reason": reason, "message": message,
    })
}

pub fn refuse(stream: &TcpStream, code: u16, reason: &str, message: &str) -> io::Result<()> {
    answer(stream, code, &status(code, reason, message))
}

pub fn begin_chunks(mut stream: &TcpStream) -> io::Result<()> {
    stream.write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n")
}

/// An empty chunk ends the body.
pub fn chunk(mut stream: &TcpStream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(&[format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat())
}
