//! tokio-tls13 beside other TLS libraries, in one run. `cargo bench -- --help` lists the options.

mod clock;
mod library;
mod options;
mod report;
mod rounds;
mod rows;
mod setup;
mod transport;
mod work;

use std::error::Error;
use std::process::ExitCode;

use options::{Mode, Options};

fn main() -> ExitCode {
    match Options::parse(std::env::args().skip(1)).and_then(|options| run(&options)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<(), Box<dyn Error>> {
    let mut rows = rows::all();
    rows.retain(|row| options.selects(row.name));
    if rows.is_empty() {
        return Err("no row matches; --list shows their names".into());
    }
    match options.mode {
        Mode::Help => print!("{}", options::USAGE),
        Mode::List => rows.iter().for_each(|row| println!("{:28}{}", row.name, row.title)),
        Mode::Single { library, count } => {
            let [row] = &rows[..] else { return Err("--only takes one row; add --exact".into()) };
            let ends = library.ends(row.setup).ok_or("that library cannot run that row")?;
            println!("{} {}", row.work.prepare(&ends, options.clock)(count), row.work.unit());
        }
        Mode::Fresh { library, port } => work::run_fresh_client(library, port),
        Mode::Compare => {
            let mut outcomes = Vec::new();
            for row in &rows {
                match row.work.missing_need() {
                    Some(need) => eprintln!("{}: skipped, as it needs {need}", row.name),
                    None => outcomes.push(rounds::compare(row, options)),
                }
            }
            let table = report::table(&outcomes, options);
            println!("\n{table}");
            if let Some(directory) = &options.out {
                std::fs::create_dir_all(directory)?;
                std::fs::write(directory.join("performance.md"), table)?;
                std::fs::write(directory.join("performance.svg"), report::chart(&outcomes))?;
            }
        }
    }
    Ok(())
}
