//! Runs its arguments as steps, each `WORD` or `WORD=VALUE`.

use std::io::{Read, Write};

wit_bindgen::generate!({ path: "../../../wit", world: "imports" });

fn main() {
    for step in std::env::args().skip(1) {
        let (word, value) = step.split_once('=').unwrap_or((&step, ""));
        let number = || value.parse::<u64>().unwrap();
        match word {
            "out" => println!("{value}"),
            "err" => eprintln!("{value}"),
            "lines" => (0..number()).for_each(|line| println!("line {line}")),
            "kib" => (0..number()).for_each(|_| std::io::stdout().write_all(&[b'x'; 1024]).unwrap()),
            "binary" => std::io::stdout().write_all(&[0xff, 0, 0xfe, b'\n']).unwrap(),
            "cat" => {
                let mut text = String::new();
                std::io::stdin().read_to_string(&mut text).unwrap();
                print!("{text}");
            }
            "file" => println!("{:?}", std::fs::read_to_string(value).map_err(|error| error.kind())),
            "append" => {
                let appended =
                    nodeyard::plugin::logs::append(value, "[16,0,\"\",\"\",\"\",\"\",{\"from\":\"a run\"}]\n");
                println!("{:?}", appended.map_err(|failure| failure.code));
            }
            "sleep" => std::thread::sleep(std::time::Duration::from_millis(number())),
            "spin" => loop {
                std::hint::spin_loop();
            },
            "fail" => std::process::exit(1),
            _ => panic!("unknown step {word}"),
        }
    }
}
