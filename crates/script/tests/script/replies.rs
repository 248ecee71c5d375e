//! What scripts answer, and what they make of commands' replies.

use darter_resp::Protocol;

use crate::{Server, eval, eval_with, new_vm};

#[test]
fn replies_equal_those_of_redis() {
    let mut vm = new_vm();
    let lines = include_str!("replies.txt").lines();
    let mut lines = lines.filter(|line| !line.is_empty() && !line.starts_with("## "));
    while let Some(source) = lines.next() {
        let expected = lines.next().unwrap().trim_start();
        assert_eq!(eval(&mut vm, &source.replace("\\N", "\n")), expected, "{source}");
    }
}

#[test]
fn resp3_replies_pass_through_a_script_unchanged() {
    let replies = [
        r"_\r\n",
        r"#f\r\n",
        r",3.141\r\n",
        r"(12345678901234567890\r\n",
        r"=5\r\ntxt:a\r\n",
        r"~1\r\n:1\r\n",
        r"%1\r\n$1\r\na\r\n*2\r\n+OK\r\n-ERR no\r\n",
    ];
    for reply in replies {
        let source = format!("server.setresp(3) return server.call('raw', '{reply}')");
        assert_eq!(
            eval_with(&mut new_vm(), &mut Server::default(), Protocol::Resp3, &source),
            reply
        );
    }
}

#[test]
fn each_run_starts_in_resp2_with_its_own_inputs() {
    let mut vm = new_vm();
    eval(&mut vm, "redis.setresp(3) KEYS[1] = 'changed' ARGV[2] = 'added'");
    let source = r"return {KEYS[1], #ARGV, type(redis.call('raw', '$-1\r\n'))}";
    assert_eq!(eval(&mut vm, source), r"*3\r\n$1\r\nk\r\n:1\r\n$7\r\nboolean\r\n");
}
