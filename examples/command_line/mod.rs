//! The rules that the examples' flags share.

/// Parses the command line, or exits: with 0 after `--help`, and with 1 as for any other failure.
///
/// The last of a repeated flag counts, and a flag's value may start with a hyphen.
pub fn parse<Flags: clap::Parser>() -> Flags {
    let command = Flags::command().args_override_self(true).mut_args(|arg| {
        let is_flag_with_value = !arg.is_positional() && arg.get_action().takes_values();
        arg.allow_hyphen_values(is_flag_with_value)
    });
    let flags = command.try_get_matches().and_then(|matches| Flags::from_arg_matches(&matches));
    flags.unwrap_or_else(|error| {
        _ = error.print();
        std::process::exit(error.use_stderr().into())
    })
}
