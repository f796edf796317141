//! The commands of release 0.1.0, and their flags.

use std::process::Command;

#[test]
#[cfg_attr(not(feature = "server"), ignore = "needs the server feature")]
fn every_command_still_has_its_flags() {
    for line in include_str!("flags.txt").lines() {
        let (command, flags) = line.split_once(':').unwrap();
        let mut colocate = Command::new(env!("CARGO_BIN_EXE_colocate"));
        let output = colocate.args(command.split(' ')).arg("--help").output().unwrap();
        assert!(output.status.success(), "`colocate {command}` has gone");
        let help = String::from_utf8(output.stdout).unwrap();
        let entries = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
        let offered: Vec<_> =
            entries.flat_map(|line| line.split([' ', ',', '.']).take(3)).collect();
        for flag in flags.split_whitespace() {
            assert!(offered.contains(&flag), "`colocate {command}` has lost {flag}");
        }
    }
}
