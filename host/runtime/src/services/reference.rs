//! The manual's reference of verbs and classes, made from their declarations.

use nodeyard_graph::command::describe;
use nodeyard_graph::{Catalog, root_verbs};
use nodeyard_message::schema::{Argument, Verb, usage};
use nodeyard_message::tsl::SHELL_WORDS;

use super::stock::STOCK;

fn cell(text: &str) -> String {
    text.replace('|', "\\|")
}

fn argument_lines(arguments: &[Argument]) -> impl Iterator<Item = String> {
    arguments.iter().map(|argument| format!("`{}`: {}", argument.name.to_uppercase(), describe(argument)))
}

fn verb_table(heading: &str, verbs: &[Verb]) -> String {
    let row = |verb: &Verb| {
        let aliases: String = verb.aliases.iter().map(|alias| format!(", `{alias}`")).collect();
        let arguments: String = argument_lines(&verb.arguments).map(|line| format!("<br>{line}")).collect();
        format!(
            "| `{}`{aliases} | {} |\n",
            usage(&verb.name, &verb.arguments),
            cell(&(verb.description.clone() + &arguments))
        )
    };
    if verbs.is_empty() {
        String::new()
    } else {
        format!("\n| {heading} | Does |\n|---|---|\n{}", verbs.iter().map(row).collect::<String>())
    }
}

/// The page has the classes of the catalog's plugins too.
pub fn markdown(catalog: &Catalog) -> String {
    let mut page = String::from(
        "# Verbs and classes\n\nMade from their declarations by `nodeyard reference`. In the shell, `help NAME` says the same.\n",
    );
    page += "\n## Shell words\n\nA script or the shell handles these itself. Any other word is a verb, sent to the current path.\n\n| Word | Does |\n|---|---|\n";
    for (names, usage, description) in SHELL_WORDS {
        let aliases: String = names[1..].iter().map(|alias| format!(", `{alias}`")).collect();
        page += &format!("| `{}`{aliases} | {description} |\n", format!("{} {usage}", names[0]).trim_end());
    }
    page += "\n## Root verbs\n\nA command with an empty TO, in a request or in a worker.\n";
    page += &verb_table("Verb", root_verbs());
    page += "\n## Services\n\nEach also answers `help`. An argument can be given by name instead, as a member of the command's `payload`.\n";
    for stock in STOCK.iter() {
        page += &format!(
            "\n### {}\n\n{}\n{}",
            stock.name,
            stock.info.class.description,
            verb_table("Verb", &stock.info.class.verbs)
        );
    }
    page += "\n## Classes\n";
    let mut classes: Vec<_> = catalog.classes().collect();
    classes.sort_by_key(|info| &info.class.name);
    for info in classes {
        let class = &info.class;
        let origin =
            if info.plugin.is_empty() { String::new() } else { format!(" From the plugin `{}`.", info.plugin) };
        let make = usage(&format!("make_node {} NAME", class.name), &class.arguments);
        let arguments: String = argument_lines(&class.arguments).map(|line| format!("- {line}\n")).collect();
        page += &format!(
            "\n### {}\n\n`{make}`\n\n{}{origin}\n{}{arguments}",
            class.name,
            class.description,
            if arguments.is_empty() { "" } else { "\n" }
        );
        page += &(verb_table("Verb, at `NAME:config`", &class.verbs) + &verb_table("Request", &info.requests));
    }
    page
}
