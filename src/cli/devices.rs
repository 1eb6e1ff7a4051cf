//! `ghostmg devices`: the GPU adapters of this machine.

use clap::Args;
use serde_json::json;

use crate::Adapter;
use crate::cli::console::{self, Console};
use crate::cli::failure::CommandResult;

/// List the GPU adapters, their limits, and which one `--backend auto` takes and why
#[derive(Args)]
pub struct DevicesArgs {}

impl DevicesArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let adapters = crate::devices();
        let header = ["#", "name", "api", "kind", "f64", "binding MiB", "buffer MiB", "groups"];
        let rows: Vec<_> = adapters.iter().enumerate().map(columns).collect();
        let mut text = match rows.is_empty() {
            true => "no GPU adapter was found\n".to_owned(),
            false => console::table(&header, &rows, 5),
        };
        let auto = adapters.iter().position(|adapter| adapter.auto);
        for (number, Adapter { auto, reason, .. }) in adapters.iter().enumerate() {
            let verb = if *auto { "takes" } else { "passes over" };
            text += &format!("auto {verb} adapter {number}: {reason}\n");
        }
        text +=
            if auto.is_some() { "otherwise auto takes the CPU\n" } else { "auto takes the CPU\n" };
        let auto = auto.map_or("cpu", |number| &adapters[number].name);
        console.print(&json!({ "adapters": adapters, "auto": auto }), text)
    }
}

fn columns((number, adapter): (usize, &Adapter)) -> Vec<String> {
    vec![
        number.to_string(),
        adapter.name.clone(),
        adapter.api.clone(),
        if adapter.software { "software".into() } else { adapter.kind.clone() },
        if adapter.shader_f64 { "yes" } else { "no" }.into(),
        (adapter.max_binding_bytes >> 20).to_string(),
        (adapter.max_buffer_bytes >> 20).to_string(),
        adapter.max_groups.to_string(),
    ]
}
