// Write a nodeyard plugin in C: a function of one message, named in `nodeyard_plugin`.
//
//     static void fill(const ny_message *message) {
//         if (ny_number(ny_field(message->value, "status")) >= 500) ny_forward(message);
//     }
//
//     const ny_plugin nodeyard_plugin = {
//         .classes = NY_CLASSES({.name = "Keep_Errors", .fill = fill}),
//     };
//
// Memory: free nothing that the SDK gives you. It is scratch memory, which lasts until your
// handler returns; what `init` is given or makes lasts as long as the node.
//
// Errors: after ny_reject, ny_fail or ny_retry_later, or an SDK call that fails, all that the handler
// has emitted, changed in state, set as timers or asked to hear of is taken back when it returns.
#ifndef NODEYARD_H
#define NODEYARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NY_PRINTF(position) __attribute__((format(printf, position, position + 1)))

// ---- Text ----

// UTF-8 bytes, which end in NUL only where a function says so. A null `ptr` means "absent".
// On the way out, bytes that are not UTF-8 become U+FFFD.
typedef struct {
    const char *ptr;
    size_t len;
} ny_str;

// The two arguments of a "%.*s".
#define NY_SPREAD(text) (int)(text).len, (text).ptr

// A C string as it is; NULL gives an absent one.
ny_str ny_cstr(const char *text);
bool ny_equals(ny_str text, const char *other);
// As sprintf, into scratch memory. It ends in NUL.
ny_str ny_format(const char *format, ...) NY_PRINTF(1);
// Scratch memory, aligned for any type and not cleared.
void *ny_scratch(size_t size);

// Text that grows, in scratch memory. Begin with `ny_buffer buffer = {0}`. It ends in NUL.
typedef struct {
    ny_str text;
    size_t capacity;
} ny_buffer;

void ny_put(ny_buffer *buffer, ny_str text);
void ny_putf(ny_buffer *buffer, const char *format, ...) NY_PRINTF(2);

// ---- JSON, which stays text: no tree is built, and no number is altered ----

// A field, or absent. `a.b` is the member of that name, or else `b` inside `a`, and `tags.1` is
// an array's second element. A name may have dots of its own, at any depth.
ny_str ny_field(ny_str json, const char *path);
// The text to group a value by, or to use as a KEY. Equal values have the same, such as `1`, `1.0`
// and `"1"`. What is absent, or is not JSON, stays as it is. It ends in NUL.
ny_str ny_group_key(ny_str json);
// A string's content, or else the JSON itself; empty if absent. It ends in NUL.
ny_str ny_text(ny_str json);
// NAN unless it is a number.
double ny_number(ny_str json);
// False unless it is a whole number that fits.
bool ny_integer(ny_str json, long long *value);
// Text as a JSON string, with its quotes: for a "%s".
const char *ny_quote(ny_str text);
// Whether it is exactly one JSON value.
bool ny_is_json(ny_str text);

// Walks an array or an object: `for (ny_items item = {.of = json}; ny_next_item(&item);)`.
typedef struct {
    ny_str of;
    // Both are JSON. An array's elements have no name.
    ny_str name, value;
} ny_items;

bool ny_next_item(ny_items *items);

// ---- Messages ----

// The bits of a TYPE. Test bits, never equality.
enum {
    NY_BYTESTREAM = 1,
    NY_EOF = 2,
    NY_PING = 4,
    NY_COMMAND = 8,
    NY_STRUCT = 16,
    NY_ERROR = 32,
    NY_INFO = 64,
    NY_REQUEST = 128,
    NY_RESPONSE = 256,
    NY_NOREPLY = 512,
};

typedef struct {
    uint32_t type;
    // Each is still JSON: read it with ny_text, ny_number or ny_field.
    ny_str timestamp, from, to, id, key, value;
    // The whole packed message.
    ny_str line;
} ny_message;

// A message to send. It has the TIMESTAMP, FROM, ID and KEY of the one being handled.
typedef struct {
    // Give one: `json` makes a STRUCT, and `text` a BYTESTREAM.
    ny_str json, text;
    // Another KEY; a node to send it to, instead of this node's target.
    ny_str key, to;
    // Another TYPE.
    uint32_t type;
} ny_draft;

// Sends a message on, untouched. This is the cheapest way to emit.
void ny_forward(const ny_message *message);
// Emits a STRUCT, formatted as by printf. It fails unless the result is JSON.
void ny_emit(const char *format, ...) NY_PRINTF(1);
void ny_emit_text(ny_str text);
void ny_send(ny_draft draft);

// Sends the message being handled to `dead-letters`, with this reason. The first reason counts.
void ny_reject(const char *format, ...) NY_PRINTF(1);
// The same with a code for programs, such as "not_found": for a verb or for `init`.
void ny_fail(const char *code, const char *format, ...) NY_PRINTF(2);
// Says "not now", with this cause: the host offers the message being handled, and those after it,
// again later. From `init` or `on_timer`, it makes that call again. From a verb it is an ordinary
// failure. `delay_ms` is at most an hour, and 0 leaves the wait to the host's back-off, as does
// ny_fail with the code "retry_later".
void ny_retry_later(uint64_t delay_ms, const char *format, ...) NY_PRINTF(2);
// Whether the running handler has failed.
bool ny_failed(void);

// ---- State: durable JSON values, committed together with the output ----

// Absent if there is none. It ends in NUL.
ny_str ny_state_get(ny_str key);
// It fails unless `json` is JSON.
void ny_state_set(ny_str key, ny_str json);
// Adds to a counter that starts at 0, and returns the sum.
long long ny_state_add(ny_str key, long long amount);
void ny_state_delete(ny_str key);

// A node in one worker of a topology that this plugin ships.
typedef struct {
    const char *topology;
    uint32_t partition;
    const char *node;
} ny_place;

// Walks state in key order: `for (ny_scan scan = {.prefix = p}; ny_next_entry(&scan);)`.
typedef struct {
    ny_str prefix;
    // To read the committed state of another node, instead of one's own.
    const ny_place *place;
    // The current entry. Set `key` beforehand to begin after it.
    ny_str key, value;
    // The SDK's own.
    const ny_str *page;
    size_t left;
} ny_scan;

bool ny_next_entry(ny_scan *scan);
// How many workers a topology of this plugin has.
uint32_t ny_workers(const char *topology);
ny_str ny_node_state_get(const ny_place *place, ny_str key);

// ---- Timers, the operator, events and logs ----

// Asks for `on_timer`, replacing any timer of that name. Timers outlast a restart.
void ny_set_timer(ny_str name, uint64_t delay_ms);
void ny_cancel_timer(ny_str name);

// Asks for `on_timer` once the node has been given all that its original sources hold now, through
// every topology on the way. Asking again under that name before then puts the answer off.
void ny_notify_when_caught_up(ny_str name);
// Whether the messages of this batch have come from one original source by one way, so that none
// has overtaken another. False when no message is being handled.
bool ny_is_in_order(void);
// How many workers each run a copy of this node.
uint32_t ny_own_workers(void);

typedef enum { NY_LEVEL_DEBUG, NY_LEVEL_INFO, NY_LEVEL_WARN, NY_LEVEL_ERROR } ny_level;

// Writes to the server's log, as stdout and stderr do too.
void ny_log(ny_level level, const char *format, ...) NY_PRINTF(2);
// Sets the short text shown beside this node.
void ny_set_status(ny_level level, const char *format, ...) NY_PRINTF(2);
// The `[settings]` table of NAME.toml, as a JSON object. It ends in NUL.
ny_str ny_settings(void);
// Publishes to `GET /v1/events` once this call is committed. `tags` is NY_WORDS(...) or NULL.
void ny_publish(const char *kind, const char *const *tags, ny_str json);

// Needs the grant `append_logs`; without it the whole call fails.
void ny_append_log(const char *log, ny_draft draft);

typedef struct {
    // What ny_next_message has not taken yet.
    ny_str messages;
    // The position to read on from.
    const char *next;
} ny_page;

// These two need the grant `read_logs`. `position` is "start", "end" or "SEGMENT:OFFSET".
uint32_t ny_log_partitions(const char *log);
ny_page ny_read_log(const char *log, uint32_t partition, const char *position, uint32_t limit);
// Takes the first of some packed messages; false if there is none.
bool ny_next_message(ny_str *messages, ny_message *message);

// ---- What a plugin declares. Only names and handlers are required. ----

typedef enum { NY_TEXT, NY_INTEGER, NY_NUMBER, NY_BOOLEAN, NY_JSON } ny_kind;

typedef struct {
    const char *name, *description;
    ny_kind kind;
    // Used when the argument is left out.
    const char *fallback;
    // It may be left out, though it has no fallback.
    bool optional;
    // It takes all remaining words.
    bool repeated;
    // The only values allowed: NY_WORDS(...).
    const char *const *choices;
} ny_argument;

// Words that the host has checked against their declaration.
typedef struct {
    const ny_argument *declared;
    const char *const *words;
    size_t count;
} ny_arguments;

// NULL if it was left out.
const char *ny_arg(ny_arguments arguments, const char *name);
// The words of a repeated argument, and then NULL.
const char *const *ny_arg_words(ny_arguments arguments, const char *name);

typedef struct {
    ny_arguments arguments;
    // JSON; `null` if the command had none.
    ny_str payload;
} ny_command;

typedef struct {
    const char *name, *description;
    const ny_argument *arguments;
    // Returns the reply's payload as JSON; an absent one is `null`.
    ny_str (*run)(const ny_command *command);
} ny_verb;

typedef struct {
    // The topology is empty outside a worker.
    const char *name, *topology;
    uint32_t partition;
    ny_arguments arguments;
} ny_setup;

// Each node has an instance of the plugin to itself, so it can keep its arguments in static
// variables. An instance can be replaced between any two calls: what must last goes in state.
typedef struct {
    const char *name, *description, *category;
    const ny_argument *arguments;
    // Reached at the path `NODE:config`.
    const ny_verb *verbs;
    // Its results depend on time or chance.
    bool nondeterministic;
    // A failure here, other than ny_retry_later, refuses the topology.
    void (*init)(const ny_setup *setup);
    // Handles one data message.
    void (*fill)(const ny_message *message);
    // Handles any other message, such as an EOF. Without it they are forwarded.
    void (*on_signal)(const ny_message *message);
    void (*on_timer)(ny_str name);
} ny_class;

// A command interpreter on `POST /v1/command`, with a state of its own.
typedef struct {
    const char *name, *description;
    const ny_verb *verbs;
} ny_service;

typedef struct {
    const char *version, *description;
    const ny_class *classes;
    const ny_service *services;
} ny_plugin;

// Lists, each ended by an empty entry.
#define NY_WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define NY_ARGUMENTS(...) ((const ny_argument[]){__VA_ARGS__, {0}})
#define NY_VERBS(...) ((const ny_verb[]){__VA_ARGS__, {0}})
#define NY_CLASSES(...) ((const ny_class[]){__VA_ARGS__, {0}})
#define NY_SERVICES(...) ((const ny_service[]){__VA_ARGS__, {0}})

// Define this once. Each NAME.tsl beside nodeyard-plugin.toml is shipped as the topology NAME.
extern const ny_plugin nodeyard_plugin;

#endif
