//! tokio-tls13 beside other TLS libraries, in one run. `cargo bench -- --help` lists the options.

mod clock;
#[path = "../../examples/command_line/mod.rs"]
mod command_line;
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

use clap::CommandFactory;
use options::Options;

fn main() -> ExitCode {
    match run(&command_line::parse()) {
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
    if options.list {
        rows.iter().for_each(|row| println!("{:28}{}", row.name, row.title));
    } else if let Some(library) = options.only {
        let [row] = &rows[..] else { return Err("--only takes one row; add --exact".into()) };
        let ends = library.ends(row.setup).ok_or("that library cannot run that row")?;
        let figure = row.work.prepare(&ends, options.clock())(options.count);
        println!("{figure} {}", row.work.unit());
    } else if let Some(library) = options.fresh {
        work::run_fresh_client(library, options.port);
    } else if options.bench {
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
    } else {
        Options::command().print_help()?;
    }
    Ok(())
}
