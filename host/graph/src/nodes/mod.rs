//! The built-in classes.

mod consumer;
mod dumper;
mod files;
mod log_file;
mod log_use;
mod rotations;
mod simple;
mod tail;
mod tailed_file;
mod timer;
mod topic;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use nodeyard_message::schema::{Class, Verb};

pub(crate) use self::files::confine;
use crate::node::{ClassInfo, Made, Making, Shape};

pub(crate) struct Builtin {
    pub info: Arc<ClassInfo>,
    pub make: fn(&Making) -> Made,
}

impl Builtin {
    fn new(class: Class, shape: Shape, make: fn(&Making) -> Made) -> Self {
        Self { info: Arc::new(ClassInfo { class, shape, requests: Vec::new(), plugin: String::new() }), make }
    }

    fn request(mut self, name: &str, description: &str) -> Self {
        Arc::make_mut(&mut self.info).requests.push(Verb::new(name, description));
        self
    }
}

pub(crate) static BUILTINS: LazyLock<BTreeMap<String, Builtin>> = LazyLock::new(|| {
    let classes = [consumer::class(), dumper::class(), log_file::class(), tail::class(), timer::class()];
    let classes = classes.into_iter().chain(topic::classes()).chain(simple::classes());
    classes.map(|builtin| (builtin.info.class.name.clone(), builtin)).collect()
});
