//! As much of HTTP/1.1 as a Kubernetes client uses, with one request to a connection.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

pub struct Request {
    pub method: String,
    pub path: String,
    /// The method, the path and the decoded query.
    pub line: String,
    pub headers: HashMap<String, String>,
    pub body: Value,
    query: HashMap<String, String>,
}

impl Request {
    pub fn read(stream: &TcpStream) -> io::Result<Self> {
        let mut reader = BufReader::new(stream);
        let mut head = reader.by_ref().lines().map_while(Result::ok);
        let first = head.next().ok_or(io::ErrorKind::UnexpectedEof)?;
        let headers: HashMap<_, _> = head
            .map_while(|line| line.split_once(": ").map(|(k, v)| (k.to_lowercase(), v.to_owned())))
            .collect();
        let mut body = vec![0; headers.get("content-length").map_or(0, |n| n.parse().unwrap())];
        reader.read_exact(&mut body)?;
        let [method, target, _] = first.split(' ').collect::<Vec<_>>()[..] else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
        Ok(Self {
            method: method.to_owned(),
            path: path.to_owned(),
            line: format!("{method} {}", decode(target)),
            headers,
            body: serde_json::from_slice(&body).unwrap_or_default(),
            query: pairs.map(|(key, value)| (key.to_owned(), decode(value))).collect(),
        })
    }

    pub fn query(&self, key: &str) -> &str {
        self.query.get(key).map_or("", String::as_str)
    }
}

fn decode(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap().as_bytes().to_vec();
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..2], 16).unwrap());
        bytes.extend(part[2..].bytes());
    }
    String::from_utf8(bytes).unwrap()
}

pub fn status(code: u16, reason: &str, message: &str) -> Value {
    json!({
        "kind": "Status", "apiVersion": "v1", "status": "Failure",
        "code": code, "reason": reason, "message": message,
    })
}

pub fn answer(mut stream: &TcpStream, code: u16, body: &Value) -> io::Result<()> {
    let body = body.to_string();
    let retry = if code == 429 { "Retry-After: 1\r\n" } else { "" };
    let response = format!(
        "HTTP/1.1 {code} -\r\nConnection: close\r\nContent-Type: application/json\r\n{retry}\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(response.as_bytes())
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
