//! The host: the real one in wasm, and one in memory for native tests.

#[cfg(target_arch = "wasm32")]
mod exports;
#[cfg(target_arch = "wasm32")]
mod http;
#[cfg(target_arch = "wasm32")]
mod imports;
#[cfg(not(target_arch = "wasm32"))]
mod native;

#[cfg(target_arch = "wasm32")]
pub(crate) use imports::Host;
#[cfg(not(target_arch = "wasm32"))]
pub(crate) use native::Host;

/// Entries fetched by one call of a scan.
const PAGE: u32 = 256;

#[cfg(target_arch = "wasm32")]
mod bindings {
    wit_bindgen::generate!({
        path: "wit",
        inline: "
            package nodeyard:rust;
            world sdk {
                include nodeyard:plugin/plugin@0.1.0;
                include nodeyard:progress/imports@0.1.0;
                include nodeyard:waiting/imports@0.1.0;
            }
        ",
        world: "nodeyard:rust/sdk",
        generate_all,
        default_bindings_module: "crate::sys::bindings",
    });
}
