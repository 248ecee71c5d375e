//! What `ps` shows in place of the command line, which may have passwords.

use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::Mutex;
use std::{fs, io, ptr, slice};

use darter_config::Settings;

/// Which field of `/proc/self/stat` says where the arguments start, counting from the one after the name.
/// The next says where they end.
const ARGUMENTS_FIELD: usize = 45;

static TITLE: Mutex<Option<Title>> = Mutex::new(None);

struct Title {
    /// Where the kernel put the arguments, and reads them back from.
    bytes: &'static mut [u8],
    program: String,
}

/// It is called once, and the process's arguments may not be read after it.
pub fn start(settings: &Settings) {
    if settings.set_proc_title {
        match Title::find() {
            Ok(title) => *TITLE.lock().expect("a panic aborts") = Some(title),
            Err(error) => log::warn!("Cannot hide the command line from ps: {error}"),
        }
    }
    update(settings);
}

/// A title that is longer than the command line gives way to the program's name.
pub fn update(settings: &Settings) {
    if let Some(Title { bytes, program }) = &mut *TITLE.lock().expect("a panic aborts") {
        let title = Some(expand(program, settings)).filter(|it| it.len() < bytes.len());
        let title = title.as_ref().unwrap_or(program).as_bytes();
        let len = title.len().min(bytes.len() - 1);
        bytes.fill(0);
        bytes[..len].copy_from_slice(&title[..len]);
    }
}

impl Title {
    fn find() -> io::Result<Title> {
        let arguments = Vec::from_iter(std::env::args_os().map(OsStringExt::into_vec));
        let stat = fs::read_to_string("/proc/self/stat")?;
        let fields = stat.rsplit(") ").take(1).flat_map(|it| it.split(' ')).skip(ARGUMENTS_FIELD);
        let bounds: Vec<usize> = fields.take(2).filter_map(|it| it.parse().ok()).collect();
        let [start @ (1..), end] = bounds[..] else {
            return Err(io::ErrorKind::Unsupported.into());
        };
        #[allow(unsafe_code)]
        // SAFETY: these bytes are on the first thread's stack, which is writable and lasts as long as the
        // process. Nothing refers to them but `std::env::args`, which is not called again.
        let bytes = unsafe {
            slice::from_raw_parts_mut(ptr::with_exposed_provenance_mut(start), end - start)
        };
        if *bytes != [arguments.join(&0), vec![0]].concat() {
            return Err(io::Error::other("it is that of a program that runs this one"));
        }
        let program = arguments.first().map(|it| String::from_utf8_lossy(it).into_owned());
        Ok(Title { bytes, program: program.unwrap_or_default() })
    }
}

fn expand(program: &str, settings: &Settings) -> String {
    let text = |path: Option<&Path>| path.map(|it| it.display().to_string());
    let socket = text(settings.unixsocket.as_deref()).unwrap_or_default();
    let address = match settings.main_port() {
        0 => format!("unixsocket:{socket}"),
        port => format!("{}:{port}", settings.bind.first().map_or("*", |it| &it.host)),
    };
    let variables = [
        ("{title}", program.into()),
        ("{listen-addr}", address),
        ("{server-mode}", String::new()),
        ("{port}", settings.port.to_string()),
        ("{tls-port}", settings.tls_port.to_string()),
        ("{unixsocket}", socket),
        ("{config-file}", text(settings.config_file.as_deref()).unwrap_or("-".into())),
    ];
    let template = settings.proc_title_template.clone();
    let title = variables.iter().fold(template, |title, (name, value)| title.replace(name, value));
    title.trim().into()
}
