//! The command reference, `docs/commands.md`.

use std::collections::BTreeMap;

use super::table;

#[test]
fn the_command_reference_is_current() {
    let mut groups = BTreeMap::<_, BTreeMap<_, _>>::new();
    for row in table().rows().iter().filter(|row| !row.command.is_container()) {
        let (usage, summary) = (row.command.usage(), row.command.summary);
        let group = groups.entry(row.family.group).or_default();
        group.insert(row.command.name.replace('|', " "), format!("- `{usage}`: {summary}\n"));
    }
    let links = Vec::from_iter(groups.keys().map(|group| format!("[{group}](#{group})")));
    let mut page = format!("\nGroups: {}.\n", links.join(", "));
    for (group, commands) in groups {
        page += &format!("\n## {group}\n\n{}", String::from_iter(commands.into_values()));
    }
    crate::generated_docs::check("commands.md", &page);
}
