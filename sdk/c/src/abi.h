// The WIT's imports and results, as the component model's canonical ABI lays them out.
//
// A string or a list is a pointer and a length. Parameters are flattened, and a result of more
// than one word is written through a last pointer. `wasm-tools component new` checks every
// signature against the WIT. What the host allocates is scratch memory: see cabi_realloc.
#ifndef NODEYARD_ABI_H
#define NODEYARD_ABI_H

#include "internal.h"

#define ABI_NAME(interface) "nodeyard:plugin/" interface "@0.1.0"
#define ABI_IMPORT(interface, name) __attribute__((import_module(ABI_NAME(interface)), import_name(name)))
#define ABI_INPUTS(name) __attribute__((import_module("nodeyard:progress/inputs@0.1.0"), import_name(name)))
#define ABI_RETRY(name) __attribute__((import_module("nodeyard:waiting/retry@0.1.0"), import_name(name)))
#define ABI_EXPORT(interface, name) __attribute__((export_name(ABI_NAME(interface) "#" name)))
// The host calls this once it has read an export's result.
#define ABI_AFTER(interface, name) __attribute__((export_name("cabi_post_" ABI_NAME(interface) "#" name)))

#define ABI_TEXT const char *, size_t
#define ABI_FLAT(text) (text).ptr, (text).len

typedef struct {
    const void *items;
    size_t count;
} abi_list;

typedef struct {
    bool is_some;
    ny_str text;
} abi_option;

// Every `result<T, failure>` of the WIT.
typedef struct {
    bool failed;
    union {
        nyi_failure failure;
        uint32_t number;
        ny_str text;
        abi_option option;
        abi_list list;
        struct {
            ny_str messages, next;
        } page;
        struct {
            ny_str messages;
            abi_list rejected;
        } output;
        struct {
            ny_str payload, messages;
        } reply;
    };
} abi_result;

ABI_IMPORT("state", "get") void abi_state_get(ABI_TEXT, abi_option *);
ABI_IMPORT("state", "set") void abi_state_set(ABI_TEXT, ABI_TEXT);
ABI_IMPORT("state", "delete") void abi_state_delete(ABI_TEXT);
ABI_IMPORT("state", "scan") void abi_state_scan(ABI_TEXT, bool, ABI_TEXT, uint32_t, abi_list *);

ABI_IMPORT("timers", "set") void abi_timers_set(ABI_TEXT, uint64_t);
ABI_IMPORT("timers", "cancel") void abi_timers_cancel(ABI_TEXT);

ABI_INPUTS("in-order") bool abi_inputs_in_order(void);
ABI_INPUTS("workers") uint32_t abi_inputs_workers(void);
ABI_INPUTS("notify-when-caught-up") void abi_inputs_notify_when_caught_up(ABI_TEXT);

ABI_RETRY("set-delay") void abi_retry_set_delay(uint64_t);
ABI_RETRY("stop-at") void abi_retry_stop_at(uint32_t, ABI_TEXT);

ABI_IMPORT("host", "log") void abi_host_log(ny_level, ABI_TEXT);
ABI_IMPORT("host", "set-status") void abi_host_set_status(ny_level, ABI_TEXT);
ABI_IMPORT("host", "settings") void abi_host_settings(ny_str *);

ABI_IMPORT("logs", "partitions") void abi_logs_partitions(ABI_TEXT, abi_result *);
ABI_IMPORT("logs", "read") void abi_logs_read(ABI_TEXT, uint32_t, ABI_TEXT, uint32_t, abi_result *);
ABI_IMPORT("logs", "append") void abi_logs_append(ABI_TEXT, ABI_TEXT, abi_result *);

ABI_IMPORT("node-state", "partitions") void abi_node_state_partitions(ABI_TEXT, abi_result *);
ABI_IMPORT("node-state", "get") void abi_node_state_get(ABI_TEXT, uint32_t, ABI_TEXT, ABI_TEXT, abi_result *);
ABI_IMPORT("node-state", "scan")
void abi_node_state_scan(ABI_TEXT, uint32_t, ABI_TEXT, ABI_TEXT, bool, ABI_TEXT, uint32_t, abi_result *);

ABI_IMPORT("events", "publish") void abi_events_publish(ABI_TEXT, const ny_str *, size_t, ABI_TEXT, abi_result *);

#endif
