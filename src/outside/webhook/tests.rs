use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::thread::JoinHandle;

use serde_json::json;

use super::*;

fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://me:secret@{}/secret?key=secret", listener.local_addr().unwrap());
    (listener, url)
}

/// Answers one request with each status, and returns the requests. Status 0 hangs up instead.
fn serve(statuses: &'static [u16]) -> (String, JoinHandle<Vec<String>>) {
    let (listener, url) = listen();
    let answer = move |&status: &u16| {
        let mut stream = BufReader::new(listener.accept().unwrap().0);
        let mut request = String::new();
        while stream.read_line(&mut request).unwrap() > 2 {}
        let length = request.lines().find_map(|line| line.strip_prefix("content-length: "));
        let length = length.map_or(0, |length| length.parse().unwrap());
        stream.by_ref().take(length).read_to_string(&mut request).unwrap();
        if status != 0 {
            let head = format!("HTTP/1.1 {status} X\r\nlocation: /x\r\ncontent-length: 0\r\n\r\n");
            stream.get_mut().write_all(head.as_bytes()).unwrap();
        }
        request
    };
    (url, std::thread::spawn(move || statuses.iter().map(answer).collect()))
}

fn post_quickly(url: &str, timeout: Duration) -> Result<(), String> {
    Endpoint::parse(url)?.post(&json!({}), timeout, &[Duration::ZERO; 2])
}

#[test]
fn a_delivery_posts_json_and_outlasts_passing_failures() {
    let (url, server) = serve(&[429, 0, 204]);
    deliver(&url, &json!({ "task": "é\"" })).unwrap();
    for request in server.join().unwrap() {
        assert!(request.starts_with("POST /secret?key=secret HTTP/1.1\r\n"), "{request}");
        assert!(request.contains("content-type: application/json\r\n"), "{request}");
        assert!(request.contains("authorization: Basic bWU6c2VjcmV0\r\n"), "{request}");
        assert!(request.ends_with(r#"{"task":"é\""}"#), "{request}");
    }
}

#[test]
fn only_failures_that_may_pass_are_retried_and_no_error_shows_the_url() {
    let cases: [(&[u16], &str); 3] = [
        (&[500, 500, 500], "answered 500 Internal Server Error (tried 3 times)"),
        (&[404], "answered 404 Not Found"),
        (&[302], "answered 302 Found"),
    ];
    for (statuses, ending) in cases {
        let (url, _server) = serve(statuses);
        let error = post_quickly(&url, Duration::from_secs(60)).unwrap_err();
        assert!(error.starts_with("127.0.0.1:") && error.ends_with(ending), "{error}");
        assert!(!error.contains("secret"), "{error}");
    }
}

#[test]
fn a_server_that_never_answers_is_given_up_on() {
    let (_listener, url) = listen();
    let timeout = Duration::from_millis(50);
    for url in [url.replace("http:", "https:"), url] {
        let error = post_quickly(&url, timeout).unwrap_err();
        assert!(error.ends_with("did not answer in time (tried 3 times)"), "{error}");
        assert!(!probe(&url, timeout));
    }
}

#[test]
fn a_question_is_asked_once() {
    let (url, _server) = serve(&[503, 200]);
    assert!(ask(&url, &json!({})).unwrap_err().ends_with("answered 503 Service Unavailable"));
    assert_eq!(ask(&url, &json!({})), Ok(()));
}

#[test]
fn a_probe_accepts_success_and_redirection() {
    let (url, _server) = serve(&[200, 302, 404, 503]);
    assert_eq!([(); 4].map(|()| probe(&url, Duration::from_secs(60))), [true, true, false, false]);
}

#[test]
fn a_wrong_url_is_refused_with_its_fault() {
    for url in ["http://localhost", "HTTPS://a:b@example.test:8443/x?y#z", "http://[::1]:80/"] {
        assert_eq!(check_url(url), Ok(()), "{url}");
    }
    for (url, fault) in [
        ("example.test/secret", "start with"),
        ("ftp://example.test", "start with"),
        ("http://a b/secret", "not a URL"),
        ("http://:80/secret", "no host"),
        ("http://example.test:99999/secret", "port"),
        ("http://me:secret/x@example.test", "port"),
    ] {
        let error = check_url(url).unwrap_err();
        assert!(error.contains(fault) && !error.contains("secret"), "{url}: {error}");
    }
}

#[test]
fn only_this_machine_counts_as_loopback() {
    let is_loopback = |host| Endpoint::parse(&format!("http://{host}/")).unwrap().is_loopback();
    assert!(["LOCALHOST:1", "app.localhost", "127.0.0.2", "[::1]"].into_iter().all(is_loopback));
    assert!(!["localhost.example.test", "192.0.2.1"].into_iter().any(is_loopback));
}
