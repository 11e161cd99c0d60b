//! Declarations of classes, verbs and their arguments. One declaration drives
//! argument checks, help, completion and the reference.

use serde::{Deserialize, Serialize};

use crate::{json, path};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ArgumentKind {
    #[default]
    #[serde(rename = "string")]
    Text,
    #[serde(rename = "int")]
    Integer,
    #[serde(rename = "float")]
    Number,
    #[serde(rename = "bool")]
    Boolean,
    #[serde(rename = "json")]
    Json,
}

/// One argument of a class or a verb.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Argument {
    pub name: String,
    pub description: String,
    #[serde(rename = "type")]
    pub kind: ArgumentKind,
    pub required: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default: Option<String>,
    #[serde(rename = "enum", skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub repeated: bool,
}

impl Argument {
    fn new(kind: ArgumentKind, name: &str, description: &str) -> Self {
        Self { name: name.into(), description: description.into(), kind, required: true, ..Default::default() }
    }

    pub fn text(name: &str, description: &str) -> Self {
        Self::new(ArgumentKind::Text, name, description)
    }

    pub fn integer(name: &str, description: &str) -> Self {
        Self::new(ArgumentKind::Integer, name, description)
    }

    pub fn number(name: &str, description: &str) -> Self {
        Self::new(ArgumentKind::Number, name, description)
    }

    pub fn boolean(name: &str, description: &str) -> Self {
        Self::new(ArgumentKind::Boolean, name, description)
    }

    pub fn json(name: &str, description: &str) -> Self {
        Self::new(ArgumentKind::Json, name, description)
    }

    pub fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    /// Optional, and `value` when left out.
    pub fn or(self, value: &str) -> Self {
        Self { default: Some(value.into()), ..self.optional() }
    }

    pub fn one_of(self, choices: &[&str]) -> Self {
        Self { choices: choices.iter().map(|&choice| choice.into()).collect(), ..self }
    }

    /// Takes all remaining words.
    pub fn repeated(self) -> Self {
        Self { repeated: true, ..self }
    }

    fn check(&self, word: &str) -> Result<(), String> {
        let expected = match self.kind {
            _ if !self.choices.is_empty() && !self.choices.iter().any(|choice| choice == word) => {
                format!("one of {}", self.choices.join(" "))
            }
            ArgumentKind::Integer if word.parse::<i64>().is_err() => "a whole number".into(),
            ArgumentKind::Number if !word.parse().is_ok_and(f64::is_finite) => "a number".into(),
            ArgumentKind::Boolean if word.parse::<bool>().is_err() => "true or false".into(),
            ArgumentKind::Json if json::validate(word, 128).is_err() => "JSON".into(),
            _ => return Ok(()),
        };
        Err(format!("{} must be {expected}, not {:?}", self.name, json::excerpt(word, 80)))
    }
}

/// `name required [optional] [repeated...]`
pub fn usage(name: &str, arguments: &[Argument]) -> String {
    let words = arguments.iter().map(|argument| {
        let word = format!("{}{}", argument.name.to_uppercase(), if argument.repeated { "..." } else { "" });
        if argument.required { format!(" {word}") } else { format!(" [{word}]") }
    });
    name.to_owned() + &words.collect::<String>()
}

/// Checks `words` against what `name` declares, and fills in defaults.
pub fn check_arguments(name: &str, declared: &[Argument], words: &[String]) -> Result<Vec<String>, String> {
    let misuse = |cause: String| format!("{cause}; usage: {}", usage(name, declared));
    for (index, word) in words.iter().enumerate() {
        let argument = declared.get(index).or(declared.last().filter(|last| last.repeated));
        let extra = || misuse(format!("unexpected argument {:?}", json::excerpt(word, 80)));
        argument.ok_or_else(extra)?.check(word).map_err(misuse)?;
    }
    let left_out = declared.get(words.len()..).unwrap_or_default();
    if let Some(missing) = left_out.iter().find(|argument| argument.required) {
        return Err(misuse(format!("{} is missing", missing.name)));
    }
    Ok(words.iter().cloned().chain(left_out.iter().map_while(|argument| argument.default.clone())).collect())
}

/// What stands for an argument that has no default, and is left out before one that is given by name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    /// A plugin gets its arguments as a list, which cannot show a gap.
    Refused,
    EmptyWord,
}

/// Like [`check_arguments`], for a node. After the required arguments, an optional one may be given as `name=value`.
pub fn check_node_arguments(
    name: &str,
    declared: &[Argument],
    words: &[String],
    gaps: Gaps,
) -> Result<Vec<String>, String> {
    let required = declared.iter().take_while(|argument| argument.required).count().min(words.len());
    let as_named = |word: &'_ str| {
        let (prefix, value) = word.split_once('=')?;
        let index = declared.iter().position(|argument| !argument.required && argument.name == prefix)?;
        Some((index, value.to_owned()))
    };
    let mut positional = words[..required].to_vec();
    let mut named = Vec::new();
    for word in &words[required..] {
        match as_named(word) {
            Some(given) => named.push(given),
            None => positional.push(word.clone()),
        }
    }
    let mut checked = check_arguments(name, declared, &positional)?;
    let Some(last) = named.iter().map(|&(index, _)| index).max() else { return Ok(checked) };

    let misuse = |cause: String| format!("{cause}; usage: {}", usage(name, declared));
    checked.truncate(positional.len());
    for (index, argument) in declared.iter().enumerate() {
        let values: Vec<&String> = named.iter().filter(|given| given.0 == index).map(|(_, value)| value).collect();
        let is_positional = index < positional.len();
        if values.len() + usize::from(is_positional) > 1 && !argument.repeated {
            return Err(misuse(format!("{} is given twice", argument.name)));
        }
        values.iter().try_for_each(|value| argument.check(value)).map_err(misuse)?;
        match &argument.default {
            _ if is_positional || !values.is_empty() => checked.extend(values.into_iter().cloned()),
            Some(default) => checked.push(default.clone()),
            None if index > last => break,
            None if gaps == Gaps::EmptyWord => checked.push(String::new()),
            None => {
                let later = &declared[last].name;
                return Err(misuse(format!("{} has no default, so it must be given if {later} is", argument.name)));
            }
        }
    }
    Ok(checked)
}

/// Checks a declaration itself.
fn check_declared(owner: &str, arguments: &[Argument]) -> Result<(), String> {
    for (index, argument) in arguments.iter().enumerate() {
        let fault = |cause: &str| Err(format!("{owner}: argument {:?} {cause}", argument.name));
        path::check_name("argument", &argument.name).map_err(|cause| format!("{owner}: {cause}"))?;
        let earlier = &arguments[..index];
        if earlier.iter().any(|other| other.name == argument.name) {
            return fault("is declared twice");
        } else if argument.required && earlier.iter().any(|other| !other.required) {
            return fault("is required but follows an optional one");
        } else if argument.repeated && index + 1 < arguments.len() {
            return fault("is repeated but not the last");
        } else if let Some(Err(cause)) = argument.default.as_deref().map(|default| argument.check(default)) {
            return fault(&format!("has a bad default: {cause}"));
        }
    }
    Ok(())
}

/// A command that a node or a service answers.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Verb {
    pub name: String,
    pub description: String,
    #[serde(rename = "args")]
    pub arguments: Vec<Argument>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<String>,
}

impl Verb {
    pub fn new(name: &str, description: &str) -> Self {
        Self { name: name.into(), description: description.into(), ..Self::default() }
    }

    pub fn argument(mut self, argument: Argument) -> Self {
        self.arguments.push(argument);
        self
    }

    #[doc(hidden)]
    pub fn alias(mut self, alias: &str) -> Self {
        self.aliases.push(alias.into());
        self
    }

    pub fn answers_to(&self, name: &str) -> bool {
        self.name == name || self.aliases.iter().any(|alias| alias == name)
    }
}

fn check_verbs(owner: &str, verbs: &[Verb]) -> Result<(), String> {
    for (index, verb) in verbs.iter().enumerate() {
        path::check_name("verb", &verb.name).map_err(|cause| format!("{owner}: {cause}"))?;
        if verbs[..index].iter().any(|other| other.name == verb.name) {
            return Err(format!("{owner}: verb {:?} is declared twice", verb.name));
        }
        check_declared(&format!("{owner} {}", verb.name), &verb.arguments)?;
    }
    Ok(())
}

/// A kind of node.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Class {
    pub name: String,
    pub description: String,
    pub category: String,
    pub arguments: Vec<Argument>,
    pub verbs: Vec<Verb>,
    /// False if results depend on time or chance.
    pub deterministic: bool,
}

impl Class {
    pub fn new(name: &str, description: &str) -> Self {
        let name = name.into();
        let description = description.into();
        let category = "Transform".into();
        Self { name, description, category, arguments: Vec::new(), verbs: Vec::new(), deterministic: true }
    }

    pub fn category(self, category: &str) -> Self {
        Self { category: category.into(), ..self }
    }

    pub fn argument(mut self, argument: Argument) -> Self {
        self.arguments.push(argument);
        self
    }

    pub fn verb(mut self, verb: Verb) -> Self {
        self.verbs.push(verb);
        self
    }

    /// Declares that results depend on time or chance.
    pub fn nondeterministic(self) -> Self {
        Self { deterministic: false, ..self }
    }

    pub fn check(&self) -> Result<(), String> {
        path::check_name("class", &self.name)?;
        check_declared(&self.name, &self.arguments)?;
        check_verbs(&self.name, &self.verbs)
    }
}

/// A command interpreter mounted on the command endpoint.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ServiceInfo {
    pub name: String,
    pub description: String,
    pub verbs: Vec<Verb>,
}

impl ServiceInfo {
    pub fn new(name: &str, description: &str) -> Self {
        Self { name: name.into(), description: description.into(), verbs: Vec::new() }
    }

    pub fn verb(mut self, verb: Verb) -> Self {
        self.verbs.push(verb);
        self
    }

    pub fn check(&self) -> Result<(), String> {
        path::check_name("service", &self.name)?;
        if self.name.starts_with('_') {
            return Err(format!("service {:?}: names that begin with `_` are reserved", self.name));
        }
        check_verbs(&self.name, &self.verbs)
    }
}
