//! Loading libraries and calling their functions.

use darter_resp::Protocol;
use darter_script::Flag;

use crate::{Server, key_access, new_vm, reply_of};

#[test]
fn a_library_loaded_on_one_core_runs_on_another() {
    let source = b"#!lua name=lib
        local kept = redis
        redis.register_function('first', function(keys, args) return keys[1] .. args[1] end)
        server.register_function{function_name='second', flags={'no-writes'}, description='d',
            callback=function() kept.register_function('late', type) end}";
    let library = new_vm().load_library(source, &key_access, &mut Server::default()).unwrap();
    assert_eq!(library.name, "lib");
    assert_eq!(library.functions[1].flags.iter().collect::<Vec<_>>(), [Flag::NoWrites]);
    assert_eq!(library.functions[1].description.as_deref(), Some(&b"d"[..]));

    let mut other = new_vm();
    let mut call = |function| {
        reply_of(Protocol::Resp2, |invocation, out| {
            other.run_function((&library, function), invocation, &mut Server::default(), out);
        })
    };
    assert_eq!(call(0), r"$2\r\nka\r\n");
    let refusal = "-ERR redis.register_function can only be called on FUNCTION LOAD command";
    assert_eq!(call(1), format!(r"{refusal} script: second, on @user_function:5.\r\n"));
}

#[test]
fn bad_libraries_are_refused() {
    let cases = [
        ("return 1", "ERR Missing library metadata"),
        ("#!lua\n", "ERR Library name was not given"),
        ("#!js name=a\n", "ERR Engine 'js' not found"),
        ("#!lua name=a b=c\n", "ERR Invalid metadata value given: b=c"),
        ("#!lua name=a\n", "ERR No functions registered"),
        (
            "#!lua name=a\nx x",
            "ERR Error compiling function: user_function:2: '=' expected near 'x'",
        ),
        (
            "#!lua name=a\nwhile 1 do end",
            "ERR Error registering functions: ERR FUNCTION LOAD timeout",
        ),
        ("#!lua name=a\nredis.call('echo', 1)", "nonexistent global variable 'call'"),
        ("#!lua name=a\nlocal m = math", "nonexistent global variable 'math'"),
        ("#!lua name=a\nredis.register_function{flags={'x'}}", "ERR unknown flag given"),
        (
            "#!lua name=a\nredis.register_function{function_name='f'}",
            "must get a callback argument",
        ),
        (
            "#!lua name=a\nfor i = 1, 2 do redis.register_function('f', function() end) end",
            "ERR Function already exists in the library",
        ),
    ];
    let mut vm = new_vm();
    for (source, ending) in cases {
        let error =
            vm.load_library(source.as_bytes(), &key_access, &mut Server::default()).unwrap_err();
        assert!(error.0.ends_with(ending.as_bytes()), "{source}: {}", error.0.escape_ascii());
    }
}
