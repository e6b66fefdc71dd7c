//! The command list in `docs/compatibility.md`.

use std::collections::BTreeMap;

use super::{Listed, table};

#[test]
fn the_command_list_is_current() {
    let mut groups = BTreeMap::<_, BTreeMap<_, _>>::new();
    for row in table().rows().iter().filter(|row| !row.is_subcommand) {
        let own_name = |row: &Listed| row.command.name.rsplit('|').next().unwrap().to_uppercase();
        let subcommands: Vec<_> = table().subcommands(row).iter().map(own_name).collect();
        let text = match subcommands[..] {
            [] => format!("`{}`", row.logged_name),
            _ => format!("`{}` ({})", row.logged_name, subcommands.join(", ")),
        };
        groups.entry(row.family.group).or_default().insert(row.command.name, text);
    }
    let mut page = "\n| Group | Commands |\n|---|---|\n".to_owned();
    for (group, commands) in groups {
        page += &format!("| {group} | {} |\n", Vec::from_iter(commands.into_values()).join(", "));
    }
    crate::generated_docs::check("compatibility.md", &page);
}
